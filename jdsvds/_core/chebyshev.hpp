// Steps of the Chebyshev recurrence on a block.
#pragma once

#include <optional>

#include "sparse.hpp"

namespace jdsvds {

// A block is held as groups of so many columns, one after another, each row by row.
inline constexpr Size kGroupColumns = 4;

// The polynomials' argument is (G - middle) / half, where G is A^H A, or with a fold
// (A^H A - fold)^2.
struct ChebyshevArgument {
  double middle = 0;
  double half = 1;
  std::optional<double> fold;
};

// The blocks of some degree and of one less, and a third. With a fold that is work
// space, and otherwise a weighted sum of the earlier degrees, if there are weights.
struct ChebyshevBlocks {
  Size degree = 0;
  Vector before;
  Vector current;
  Vector third;
};

// Take at least one step and at most so many, fewer at a `Deadline`, and return how
// many. Each adds the next weight times the upper block to the sum, and overwrites the
// lower block, so the two change places. The matrix must be plain CSR.
Size chebyshev(const Sparse& matrix, Team& team, const ChebyshevArgument& argument,
               ChebyshevBlocks blocks, Size steps, ConstVector weights);

} // namespace jdsvds

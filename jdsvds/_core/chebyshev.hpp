// Steps of the Chebyshev recurrence on a block.
#pragma once

#include <optional>

#include "sparse.hpp"

namespace jdsvds {

// The polynomials' argument is (G - middle) / half, where G is A^H A, or with a fold
// (A^H A - fold)^2.
struct ChebyshevArgument {
  double middle = 0;
  double half = 1;
  std::optional<double> fold;
};

// Raise two contiguous blocks, of `degree` and one less, by at least one degree and at
// most `steps`; fewer at a `Deadline`. Each step overwrites the lower block, so the two
// change places. Return the steps taken.
Size chebyshev(const Sparse& matrix, Team& team, const ChebyshevArgument& argument,
               Block before, Block current, Size degree, Size steps);

} // namespace jdsvds

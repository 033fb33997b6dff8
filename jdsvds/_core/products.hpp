// A CSR matrix times a block of any width.
#pragma once

#include "sparse.hpp"

namespace jdsvds {

// With M = S - a b^T, these give M x, M^T y and M^H M x.
enum class Pass : std::uint8_t { kGather, kScatter, kGram };

struct Product {
  Pass pass = Pass::kGather;
  // Whether the conjugate of M takes its place.
  bool conjugates = false;
  Block operand;
  Block image;
};

void multiply(const Sparse& matrix, const Product& product, Team& team, Buffer& work);

} // namespace jdsvds

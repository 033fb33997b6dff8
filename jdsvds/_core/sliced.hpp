// Copies of a sparse matrix that multiply one vector several times faster than CSR.
#pragma once

#include "hermitian.hpp"

namespace jdsvds {

// A^H A, from copies of A and A^H.
std::unique_ptr<Hermitian> sliced_gram(const Sparse& matrix, Team& team);
// [0, A; A^H, 0], likewise. A must have no term of rank one.
std::unique_ptr<Hermitian> sliced_augmented(const Sparse& matrix, Team& team);
// A itself, which must be Hermitian.
std::unique_ptr<Hermitian> sliced(const Sparse& matrix, Team& team);

} // namespace jdsvds

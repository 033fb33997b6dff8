// Products with long columns. For few columns, BLAS spends most of its time on copies.
#pragma once

#include "vectors.hpp"

namespace jdsvds {

// Add `basis C` to some columns. C has contiguous columns, and is complex if they are.
void add_combinations(Team& team, Basis basis, std::span<const Complex> coordinates,
                      std::span<const Vector> totals, bool is_complex);

// Write the real inner product of each column with its match, right to the last digits.
void column_dots(Team& team, Block left, Block right, Vector dots);

} // namespace jdsvds

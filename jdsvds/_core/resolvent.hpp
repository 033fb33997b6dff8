// Solves with the tridiagonal matrix T of a Lanczos run, at complex shifts.
#pragma once

#include "arrays.hpp"

namespace jdsvds {

// For each value, solve with `T - value - i damping`: for its row of `sides`, which
// holds them one after another, and for the last unit vector. The damping is positive.
void resolve(ConstVector alphas, ConstVector betas, ConstVector values, double damping,
             ConstVector sides, std::span<Complex> solved, std::span<Complex> last);

} // namespace jdsvds

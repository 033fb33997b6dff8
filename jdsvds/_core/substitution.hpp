// Solves with L D L^H.
#pragma once

#include "hermitian.hpp"
#include "ldl.hpp"
#include "schedule.hpp"

namespace jdsvds {

// Solve for a vector or a block, in any layout.
void solve(const Ldl& ldl, const Schedule& schedule, Team& team, Block b, Block x);

// Return the inverse, which refers to both arguments.
std::unique_ptr<Hermitian> inverse(const Ldl& ldl, const Schedule& schedule);

} // namespace jdsvds

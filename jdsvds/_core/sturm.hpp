// Recurrences down the tridiagonal matrix T of a Lanczos run. It has as many betas as
// alphas; the last couples it to the run's next vector.
#pragma once

#include "arrays.hpp"

namespace jdsvds {

// Return how many eigenvalues do not exceed a point.
Size count_below(ConstVector alphas, ConstVector betas, double point);

// Write the eigenvalues from the position `first` on, in ascending order.
void bisect(ConstVector alphas, ConstVector betas, Size first, Vector eigenvalues);

// The elimination of `point - T` so far: what it leaves to the next pivot, the
// logarithm of the Lanczos polynomial's size, and the positive pivots.
struct Elimination {
  double carried = 0;
  double logarithm = 0;
  Size positive = 0;
};

Elimination eliminate(ConstVector alphas, ConstVector betas, double point,
                      Elimination so_far);

// Return 1 / sum(p_j(point)^2) over the Lanczos polynomials.
double christoffel(ConstVector alphas, ConstVector betas, double point);

} // namespace jdsvds

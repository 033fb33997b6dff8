// MINRES (Paige and Saunders, SIAM J. Numer. Anal. 12, 1975) on a correction equation.
#pragma once

#include <array>
#include <vector>

#include "hermitian.hpp"

namespace jdsvds {

class VectorSpace;

// When a solve ends. The twin gives the meaning of each.
struct MinresStops {
  double rtol = 0;
  double null_residual = 0;
  double suspect_residual = 0;
  double stagnation_range = 0;
  Size idle_steps = 0;
};

// Solves P (B - shift) P x = b from zero, where P projects off an orthonormal basis.
// The operator, the basis and x must outlive it.
class Minres {
public:
  Minres(Hermitian& matrix, double shift, std::vector<ConstVector> basis, ConstVector b,
         Vector x, const MinresStops& stops);

  // Take up to so many steps, or fewer at a `Deadline`, and return their number.
  Size advance(Team& team, Size steps);
  [[nodiscard]] bool has_ended() const;

private:
  double extend(Team& team, VectorSpace& space);
  void update(VectorSpace& space, double alpha);

  Hermitian& matrix_;
  double shift_;
  std::vector<ConstVector> basis_;
  MinresStops stops_;

  Buffer memory_;
  Vector x_;
  // The Lanczos vectors, and the last two directions.
  Vector q_before_;
  Vector q_;
  Vector q_next_;
  Vector w_before_;
  Vector w_;

  double beta_;
  double first_residual_;
  double residual_;
  double x_norm_ = 0;
  double scale_ = 0;
  // The last rotation, and what the rotations have left of T's next column.
  double cosine_ = -1;
  double sine_ = 0;
  double below_ = 0;
  double far_ = 0;
  Size idle_ = 0;
  bool is_singular_ = false;
};

} // namespace jdsvds

// Steps of the Lanczos recurrence (Lanczos, J. Res. Nat. Bur. Standards 45, 1950).
#pragma once

#include <vector>

#include "hermitian.hpp"

namespace jdsvds {

// The last two vectors and their coupling, and the largest |alpha| + beta so far.
struct Recurrence {
  Vector before;
  Vector current;
  double beta = 0;
  double scale = 0;
};

// Vectors that are projected out whenever their sketch shows them at `drift`, or at
// every step if that is zero.
struct Deflation {
  std::vector<ConstVector> basis;
  ConstVector sketch;
  double drift = 0;
};

// The vectors of a run, of which the last stored one is the current one.
struct LanczosBasis {
  std::vector<Vector> columns;
  Size stored = 0;
  // From this many stored vectors on, each new one is orthogonalised to them all.
  Size strict_from = 0;
  // Their sum with scrambled signs, if the basis is kept semi-orthogonal. A vector
  // that has `loss_limit` along it is cleaned down to `negligible_loss`, and so is
  // the next (Simon, Math. Comp. 42, 1984).
  Vector sketch;
  double loss_limit = 0;
  double negligible_loss = 0;
  bool cleans_next = false;
};

// What a step removed from its vector along the first columns of the basis.
struct Repair {
  Size step;
  std::vector<Complex> coordinates;
};

struct LanczosSteps {
  std::vector<double> alphas;
  std::vector<double> betas;
  std::vector<Repair> repairs;
};

// Take at least one step and at most so many. Stop after one whose beta is within
// `floor` times the scale, or at a `Deadline`. Store new vectors while there is room.
LanczosSteps lanczos(Hermitian& matrix, Team& team, Recurrence& recurrence,
                     const Deflation& deflation, LanczosBasis& basis, Size steps,
                     double floor);

} // namespace jdsvds

#include "lanczos.hpp"

#include <cmath>
#include <cstring>

#include "deadline.hpp"
#include "vectors.hpp"

namespace jdsvds {
namespace {

// A Gram-Schmidt pass that keeps this much of a vector leaves it orthogonal to working
// precision (Daniel, Gragg, Kaufman and Stewart, Math. Comp. 30, 1976).
constexpr double kSafeRemainder = 0.7;
// What still shrinks after so many passes is rounding error.
constexpr int kMostPasses = 4;
// A repair reads at least so many more columns before it asks whether that is enough.
constexpr Size kRepairStride = 16;

// The top bit of a quadratic Weyl sequence; the twin must have the same signs.
double scrambled_sign(Size index) {
  constexpr std::uint32_t kGoldenRatio = 0x9E3779B9;
  const auto low = static_cast<std::uint32_t>(index);
  return (low * low * kGoldenRatio) >> 31U == 0 ? 1 : -1;
}

class Stepper {
public:
  Stepper(Hermitian& matrix, Team& team, const Recurrence& recurrence,
          const Deflation& deflation, LanczosBasis& basis)
      : matrix_(matrix), team_(team), deflation_(deflation), basis_(basis),
        columns_(basis.columns.begin(), basis.columns.end()),
        space_(team, matrix.length(), is_complex(matrix.dtype())),
        before_(recurrence.before), current_(recurrence.current),
        next_(spare_.take<double>(matrix.length())), beta_(recurrence.beta) {}

  void step(LanczosSteps& steps) {
    matrix_.apply(team_, current_, next_);
    const double alpha = space_.real_sum([&](Range run) {
      return axpy_dot(-beta_, run.of(before_), run.of(next_), run.of(current_));
    });
    const auto [square, drift, loss] =
        space_.sum([&](Range run) { return remove_current(alpha, run); });
    beta_ = std::sqrt(square.real());
    const bool has_moved = deflate(drift);
    keep_orthogonal(has_moved ? measure_loss() : loss, steps.repairs);
    normalise();
    steps.alphas.push_back(alpha);
    steps.betas.push_back(beta_);
  }

  // Leave the last two vectors where the caller keeps them.
  void hand_back(Recurrence& recurrence) {
    const bool overwrites_current = current_.data() == recurrence.before.data();
    const auto copy = [](ConstVector source, Vector target) {
      std::memmove(target.data(), source.data(), source.size_bytes());
    };
    space_.sweep([&](Range run) {
      if (overwrites_current) {
        copy(run.of(current_), run.of(recurrence.current));
        copy(run.of(before_), run.of(recurrence.before));
      } else if (before_.data() != recurrence.before.data()) {
        copy(run.of(before_), run.of(recurrence.before));
        copy(run.of(current_), run.of(recurrence.current));
      }
    });
    recurrence.beta = beta_;
  }

private:
  // Subtract the current vector from the next, and add it to the sketch. Return the
  // next one's square, and its overlaps with the two sketches.
  [[nodiscard]] VectorSpace::Sums remove_current(double alpha, Range run) const {
    VectorSpace::Sums sums{
        axpy_dot(-alpha, run.of(current_), run.of(next_), run.of(next_))};
    if (!deflation_.sketch.empty()) {
      sums[1] = space_.dot(run.of(deflation_.sketch), run.of(next_));
    }
    if (!basis_.sketch.empty()) {
      axpy(scrambled_sign(basis_.stored - 1), run.of(current_), run.of(basis_.sketch));
      sums[2] = space_.dot(run.of(basis_.sketch), run.of(next_));
    }
    return sums;
  }

  Complex measure_loss() {
    if (basis_.sketch.empty()) {
      return 0;
    }
    return space_.sum([&](Range run) -> VectorSpace::Sums {
      return {space_.dot(run.of(basis_.sketch), run.of(next_))};
    })[0];
  }

  // Return the norm of what is left of a vector, or zero if that is only rounding.
  double orthogonalize(Basis basis, Vector x, double norm,
                       std::span<Complex> coordinates = {}) {
    for (int pass = 0; pass < kMostPasses; ++pass) {
      const double left = space_.remove(basis, x, coordinates);
      if (left > kSafeRemainder * norm) {
        return left;
      }
      norm = left;
    }
    return 0;
  }

  // Tell whether the deflated vectors had grown back.
  bool deflate(Complex drift) {
    if (deflation_.basis.empty() || std::abs(drift) < deflation_.drift * beta_) {
      return false;
    }
    if (deflation_.drift > 0) {
      orthogonalize(deflation_.basis, current_, 1);
    }
    beta_ = orthogonalize(deflation_.basis, next_, beta_);
    return true;
  }

  void keep_orthogonal(Complex loss, std::vector<Repair>& repairs) {
    const bool is_strict = basis_.stored >= basis_.strict_from;
    const Basis stored = Basis(columns_).first(basis_.stored);
    if (basis_.sketch.empty()) {
      beta_ = is_strict ? orthogonalize(stored, next_, beta_) : beta_;
      return;
    }
    const bool is_lost = std::abs(loss) > basis_.loss_limit * beta_;
    if (!(is_lost || is_strict || basis_.cleans_next)) {
      return;
    }
    basis_.cleans_next = !basis_.cleans_next;
    std::vector<Complex> coordinates = find_loss(stored, loss, is_strict);
    const double left =
        space_.subtract(stored.first(coordinates.size()), coordinates, next_);
    if (left > kSafeRemainder * beta_) {
      beta_ = left;
    } else {
      coordinates.resize(stored.size());
      beta_ = orthogonalize(stored, next_, left, coordinates);
    }
    repairs.push_back({basis_.stored - 1, std::move(coordinates)});
  }

  // Return the next vector's coordinates in as many columns as explain its overlap with
  // the sketch. Loss is along converged vectors, which lie mostly in the first ones.
  std::vector<Complex> find_loss(Basis stored, Complex loss, bool takes_all) {
    std::vector<Complex> coordinates(stored.size());
    Range run;
    bool is_explained = false;
    while (run.end < stored.size() && !is_explained) {
      const Size stride = takes_all ? stored.size() : kRepairStride + run.end / 8;
      run = {run.end, std::min(run.end + stride, stored.size())};
      space_.project(run.of(stored), next_, run.of(std::span(coordinates)));
      // One small remainder may be chance, so the last few must all be small.
      Size small = 0;
      for (Size column = run.begin; column < run.end; ++column) {
        loss -= scrambled_sign(column) * coordinates[column];
        small = std::abs(loss) <= basis_.negligible_loss * beta_ ? small + 1 : 0;
      }
      is_explained = small >= kRepairStride / 4;
    }
    coordinates.resize(run.end);
    return coordinates;
  }

  void normalise() {
    const double factor = beta_ > 0 ? 1 / beta_ : 0;
    const bool has_room = basis_.stored < basis_.columns.size();
    space_.sweep([&](Range run) {
      const Vector entries = run.of(next_);
      scale(factor, entries, entries);
      if (has_room) {
        const Vector column = run.of(basis_.columns[basis_.stored]);
        std::copy(entries.begin(), entries.end(), column.begin());
      }
    });
    basis_.stored += has_room ? 1 : 0;
    std::swap(before_, current_);
    std::swap(current_, next_);
  }

  Hermitian& matrix_;
  Team& team_;
  const Deflation& deflation_;
  LanczosBasis& basis_;
  std::vector<ConstVector> columns_;
  VectorSpace space_;
  Buffer spare_;
  Vector before_;
  Vector current_;
  Vector next_;
  double beta_;
};

} // namespace

LanczosSteps lanczos(Hermitian& matrix, Team& team, Recurrence& recurrence,
                     const Deflation& deflation, LanczosBasis& basis, Size steps,
                     double floor) {
  require(basis.stored <= basis.columns.size(), "The basis has too few columns.");
  const Deadline deadline;
  Stepper stepper(matrix, team, recurrence, deflation, basis);
  LanczosSteps taken;
  for (bool goes_on = true; goes_on;) {
    stepper.step(taken);
    const double beta = taken.betas.back();
    recurrence.scale = std::max(recurrence.scale, std::abs(taken.alphas.back()) + beta);
    goes_on = taken.betas.size() < steps && beta > floor * recurrence.scale &&
              !deadline.has_passed();
  }
  stepper.hand_back(recurrence);
  return taken;
}

} // namespace jdsvds

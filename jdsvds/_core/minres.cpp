#include "minres.hpp"

#include <cmath>
#include <limits>

#include "deadline.hpp"
#include "vectors.hpp"

namespace jdsvds {

Minres::Minres(Hermitian& matrix, double shift, std::vector<ConstVector> basis,
               ConstVector b, Vector x, const MinresStops& stops)
    : matrix_(matrix), shift_(shift), basis_(std::move(basis)), stops_(stops), x_(x),
      beta_(std::sqrt(real_dot(b, b))), first_residual_(beta_), residual_(beta_) {
  const std::array vectors{&q_before_, &q_, &q_next_, &w_before_, &w_};
  constexpr Size kLine = kCacheLine / sizeof(double);
  const Size stride = (b.size() + kLine - 1) / kLine * kLine;
  const Vector memory = memory_.take_zeros<double>(vectors.size() * stride);
  for (Size index = 0; index < vectors.size(); ++index) {
    *vectors[index] = memory.subspan(index * stride, b.size());
  }
  scale(beta_ > 0 ? 1 / beta_ : 0, b, q_);
  std::fill(x.begin(), x.end(), 0.0);
}

bool Minres::has_ended() const {
  const bool is_open = residual_ > stops_.rtol * first_residual_;
  return !is_open || is_singular_ || idle_ >= stops_.idle_steps;
}

Size Minres::advance(Team& team, Size steps) {
  const Deadline deadline;
  VectorSpace space(team, matrix_.length(), is_complex(matrix_.dtype()));
  Size taken = 0;
  while (taken < steps && !has_ended() && (taken == 0 || !deadline.has_passed())) {
    update(space, extend(team, space));
    ++taken;
  }
  return taken;
}

// Take a Lanczos step, and return its alpha.
double Minres::extend(Team& team, VectorSpace& space) {
  matrix_.apply(team, q_, q_next_);
  const double quotient = space.real_sum([&](Range run) {
    return axpy_dot(-beta_, run.of(q_before_), run.of(q_next_), run.of(q_));
  });
  space.sweep([&](Range run) { axpy(-quotient, run.of(q_), run.of(q_next_)); });
  beta_ = space.remove(basis_, q_next_);
  return quotient - shift_;
}

void Minres::update(VectorSpace& space, double alpha) {
  // The last two rotations act on the new column of the tridiagonal matrix.
  const double far_before = far_;
  const double near = cosine_ * below_ + sine_ * alpha;
  const double diagonal = sine_ * below_ - cosine_ * alpha;
  far_ = sine_ * beta_;
  below_ = -cosine_ * beta_;
  scale_ = std::max(scale_, std::abs(alpha) + beta_);
  const double shrinkage = std::hypot(diagonal, below_);
  const double null = stops_.null_residual * scale_;
  is_singular_ = shrinkage <= stops_.suspect_residual * scale_ &&
                 (shrinkage <= null || residual_ < null * x_norm_);
  if (is_singular_) {
    return;
  }
  const double pivot = std::hypot(diagonal, beta_);
  cosine_ = diagonal / pivot;
  sine_ = beta_ / pivot;

  const double length = cosine_ * residual_;
  const bool may_stagnate = residual_ < stops_.stagnation_range * first_residual_;
  const auto squares = space.sum([&](Range run) -> VectorSpace::Sums {
    // The new direction (q - far_before w_before - near w) / pivot replaces w_before.
    const Vector direction = run.of(w_before_);
    const Vector x = run.of(x_);
    const ConstVector q = run.of(q_);
    const ConstVector w = run.of(w_);
    const std::array weights{1 / pivot, -far_before / pivot, -near / pivot, length};
    for (Size index = 0; index < run.size(); ++index) {
      direction[index] =
          weights[0] * q[index] + weights[1] * direction[index] + weights[2] * w[index];
      x[index] += weights[3] * direction[index];
    }
    scale(beta_ > 0 ? 1 / beta_ : 0, run.of(q_next_), run.of(q_next_));
    return {real_dot(x, x), may_stagnate ? real_dot(direction, direction) : 0};
  });
  x_norm_ = std::sqrt(squares[0].real());
  if (may_stagnate) {
    const double change = std::abs(length) * std::sqrt(squares[1].real());
    idle_ = change < std::numeric_limits<double>::epsilon() * x_norm_ ? idle_ + 1 : 0;
  }
  residual_ *= sine_;
  std::swap(w_before_, w_);
  std::swap(q_before_, q_);
  std::swap(q_, q_next_);
}

} // namespace jdsvds

#include "hermitian.hpp"

#include "vectors.hpp"

namespace jdsvds {
namespace {

void require_alike(const Hermitian& one, const Hermitian& other) {
  require(one.dtype() == other.dtype() && one.order() == other.order(),
          "Two operators must have the same dtype and order.");
}

class Gram final : public Hermitian {
public:
  explicit Gram(const Sparse& matrix)
      : Hermitian(matrix.dtype(), matrix.columns()), matrix_(matrix) {}

  void apply(Team& team, ConstVector x, Vector image) override {
    matrix_.gram(team, work_, as_column(x, dtype()), as_column(image, dtype()));
  }

private:
  const Sparse& matrix_;
  Workspace work_;
};

class CsrAugmented final : public Augmented {
public:
  explicit CsrAugmented(const Sparse& matrix) : Augmented(matrix), matrix_(matrix) {}

private:
  void forward(Team& team, ConstVector x, Vector image) override {
    matrix_.forward(team, work_, as_column(x, dtype()), as_column(image, dtype()));
  }

  void adjoint(Team& team, ConstVector y, Vector image) override {
    matrix_.adjoint(team, work_, as_column(y, dtype()), as_column(image, dtype()));
  }

  const Sparse& matrix_;
  Workspace work_;
};

class Updated final : public Hermitian {
public:
  Updated(Hermitian& base, ConstVector w, double weight)
      : Hermitian(base.dtype(), base.order()), base_(base), w_(w.begin(), w.end()),
        weight_(weight) {}

  void apply(Team& team, ConstVector x, Vector image) override {
    base_.apply(team, x, image);
    VectorSpace space(team, length(), is_complex(dtype()));
    const std::array<ConstVector, 1> basis{w_};
    std::array<Complex, 1> coordinate;
    space.project(basis, x, coordinate);
    coordinate[0] *= -weight_;
    space.subtract(basis, coordinate, image);
  }

private:
  Hermitian& base_;
  std::vector<double> w_;
  double weight_;
};

class Chained final : public Hermitian {
public:
  Chained(Hermitian& first, std::vector<ConstVector> basis, Hermitian& second)
      : Hermitian(first.dtype(), first.order()), first_(first), second_(second),
        basis_(std::move(basis)), between_(length()) {
    require_alike(first, second);
  }

  void apply(Team& team, ConstVector x, Vector image) override {
    first_.apply(team, x, between_);
    if (!basis_.empty()) {
      VectorSpace(team, length(), is_complex(dtype())).remove(basis_, between_);
    }
    second_.apply(team, between_, image);
  }

private:
  Hermitian& first_;
  Hermitian& second_;
  std::vector<ConstVector> basis_;
  std::vector<double> between_;
};

class Refined final : public Hermitian {
public:
  Refined(Hermitian& inverse, Hermitian& matrix, double shift, Size steps)
      : Hermitian(inverse.dtype(), inverse.order()), inverse_(inverse), matrix_(matrix),
        shift_(shift), steps_(steps), excess_(length()), correction_(length()) {
    require_alike(inverse, matrix);
  }

  void apply(Team& team, ConstVector x, Vector image) override {
    VectorSpace space(team, length(), is_complex(dtype()));
    inverse_.apply(team, x, image);
    for (Size step = 0; step < steps_; ++step) {
      matrix_.apply(team, image, excess_);
      space.sweep([&](Range run) {
        axpy(-shift_, run.of(image), run.of(Vector(excess_)));
        axpy(-1, run.of(x), run.of(Vector(excess_)));
      });
      inverse_.apply(team, excess_, correction_);
      space.sweep(
          [&](Range run) { axpy(-1, run.of(Vector(correction_)), run.of(image)); });
    }
  }

private:
  Hermitian& inverse_;
  Hermitian& matrix_;
  double shift_;
  Size steps_;
  std::vector<double> excess_;
  std::vector<double> correction_;
};

class Trailing final : public Hermitian {
public:
  Trailing(Hermitian& whole, Size order, double factor)
      : Hermitian(whole.dtype(), order), whole_(whole), factor_(factor),
        padded_(whole.length()), image_(whole.length()) {
    require(order <= whole.order(), "The block is larger than the operator.");
  }

  void apply(Team& team, ConstVector x, Vector image) override {
    std::copy(x.begin(), x.end(), Vector(padded_).last(length()).begin());
    whole_.apply(team, padded_, image_);
    scale(factor_, Vector(image_).last(length()), image);
  }

private:
  Hermitian& whole_;
  double factor_;
  std::vector<double> padded_;
  std::vector<double> image_;
};

} // namespace

Augmented::Augmented(const Sparse& matrix)
    : Hermitian(matrix.dtype(), matrix.rows() + matrix.columns()),
      left_{0, matrix.rows() * item_bytes(matrix.dtype()) / sizeof(double)},
      right_{left_.end, length()} {}

void Augmented::apply(Team& team, ConstVector x, Vector image) {
  const auto multiply = [&](auto product, ConstVector half, Vector result) {
    // In a bidiagonalisation, one half of each vector is zero.
    if (std::all_of(half.begin(), half.end(),
                    [](double entry) { return entry == 0; })) {
      std::fill(result.begin(), result.end(), 0.0);
    } else {
      (this->*product)(team, half, result);
    }
  };
  multiply(&Augmented::forward, right_.of(x), left_.of(image));
  multiply(&Augmented::adjoint, left_.of(x), right_.of(image));
}

std::unique_ptr<Hermitian> gram(const Sparse& matrix) {
  return std::make_unique<Gram>(matrix);
}

std::unique_ptr<Hermitian> augmented(const Sparse& matrix) {
  return std::make_unique<CsrAugmented>(matrix);
}

std::unique_ptr<Hermitian> updated(Hermitian& base, ConstVector w, double weight) {
  return std::make_unique<Updated>(base, w, weight);
}

std::unique_ptr<Hermitian> chained(Hermitian& first, std::vector<ConstVector> basis,
                                   Hermitian& second) {
  return std::make_unique<Chained>(first, std::move(basis), second);
}

std::unique_ptr<Hermitian> refined(Hermitian& inverse, Hermitian& matrix, double shift,
                                   Size steps) {
  return std::make_unique<Refined>(inverse, matrix, shift, steps);
}

std::unique_ptr<Hermitian> trailing(Hermitian& whole, Size order, double factor) {
  return std::make_unique<Trailing>(whole, order, factor);
}

} // namespace jdsvds

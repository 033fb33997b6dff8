#include "hermitian.hpp"

#include "vectors.hpp"

namespace jdsvds {
namespace {

Block as_column(ConstVector x, Dtype dtype) {
  // A block serves as operand and as image, and products only read an operand.
  auto* data = const_cast<double*>(x.data());
  return Block::contiguous(data, dtype, x.size_bytes() / item_bytes(dtype), 1);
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

} // namespace jdsvds

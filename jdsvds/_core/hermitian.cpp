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

class Augmented final : public Hermitian {
public:
  explicit Augmented(const Sparse& matrix)
      : Hermitian(matrix.dtype(), matrix.rows() + matrix.columns()), matrix_(matrix) {}

  void apply(Team& team, ConstVector x, Vector image) override {
    const Range left{0, matrix_.rows() * item_bytes(dtype()) / sizeof(double)};
    const Range right{left.end, length()};
    multiply(&Sparse::forward, team, right.of(x), left.of(image));
    multiply(&Sparse::adjoint, team, left.of(x), right.of(image));
  }

private:
  void multiply(decltype(&Sparse::forward) product, Team& team, ConstVector x,
                Vector image) {
    // In a bidiagonalisation, one half of each vector is zero.
    if (std::all_of(x.begin(), x.end(), [](double entry) { return entry == 0; })) {
      std::fill(image.begin(), image.end(), 0.0);
    } else {
      (matrix_.*product)(team, work_, as_column(x, dtype()), as_column(image, dtype()));
    }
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

std::unique_ptr<Hermitian> gram(const Sparse& matrix) {
  return std::make_unique<Gram>(matrix);
}

std::unique_ptr<Hermitian> augmented(const Sparse& matrix) {
  return std::make_unique<Augmented>(matrix);
}

std::unique_ptr<Hermitian> updated(Hermitian& base, ConstVector w, double weight) {
  return std::make_unique<Updated>(base, w, weight);
}

} // namespace jdsvds

// The Hermitian operators on which runs of steps work, in double precision.
#pragma once

#include <memory>

#include "sparse.hpp"

namespace jdsvds {

inline Block as_column(ConstVector x, Dtype dtype) {
  // A block serves as operand and as image, and kernels only read an operand.
  auto* data = const_cast<double*>(x.data());
  return Block::contiguous(data, dtype, x.size_bytes() / item_bytes(dtype), 1);
}

// An operator has work vectors of its own, so it serves one run at a time.
class Hermitian {
public:
  Hermitian(Dtype dtype, Size order) : dtype_(dtype), order_(order) {
    require(is_double(dtype), "A run of steps needs double precision.");
  }
  Hermitian(const Hermitian&) = delete;
  Hermitian& operator=(const Hermitian&) = delete;
  virtual ~Hermitian() = default;

  virtual void apply(Team& team, ConstVector x, Vector image) = 0;

  [[nodiscard]] Dtype dtype() const { return dtype_; }
  [[nodiscard]] Size order() const { return order_; }
  // The real numbers in a vector.
  [[nodiscard]] Size length() const { return order_ * (is_complex(dtype_) ? 2 : 1); }

private:
  Dtype dtype_;
  Size order_;
};

// [0, A; A^H, 0], for whoever can multiply by A and its adjoint.
class Augmented : public Hermitian {
public:
  explicit Augmented(const Sparse& matrix);
  void apply(Team& team, ConstVector x, Vector image) final;

private:
  virtual void forward(Team& team, ConstVector x, Vector image) = 0;
  virtual void adjoint(Team& team, ConstVector y, Vector image) = 0;

  Range left_;
  Range right_;
};

// Each of these refers to the matrices and bases that it is given, which must outlive
// it.

// A^H A
std::unique_ptr<Hermitian> gram(const Sparse& matrix);
// [0, A; A^H, 0]
std::unique_ptr<Hermitian> augmented(const Sparse& matrix);
// B + weight w w^H
std::unique_ptr<Hermitian> updated(Hermitian& base, ConstVector w, double weight);
// C (I - Q Q^H) B, for an orthonormal Q
std::unique_ptr<Hermitian> chained(Hermitian& first, std::vector<ConstVector> basis,
                                   Hermitian& second);
// An inverse of M - shift I, with so many steps of iterative refinement
std::unique_ptr<Hermitian> refined(Hermitian& inverse, Hermitian& matrix, double shift,
                                   Size steps);
// The last rows and columns of B, so many of them, times a factor
std::unique_ptr<Hermitian> trailing(Hermitian& whole, Size order, double factor);

} // namespace jdsvds

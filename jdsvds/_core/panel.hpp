// Arithmetic on the dense panels of a sparse factor.
#pragma once

#include "arrays.hpp"

namespace jdsvds {

// A matrix with contiguous columns.
template <class Scalar> struct Panel {
  Scalar* data;
  Size stride;

  [[nodiscard]] Scalar& operator()(Size row, Size column) const {
    return data[row + column * stride];
  }
  [[nodiscard]] Panel from(Size row, Size column) const {
    return {data + row + column * stride, stride};
  }
};

// Those of std::complex would look for infinities, or make a real number complex.
inline double times(double x, double y) { return x * y; }
inline Complex times(Complex x, Complex y) {
  return {x.real() * y.real() - x.imag() * y.imag(),
          x.real() * y.imag() + x.imag() * y.real()};
}
inline double conjugate(double x) { return x; }
inline Complex conjugate(Complex x) { return std::conj(x); }

// The address of BLAS's dgemm or zgemm, or null to do without.
using Gemm = void*;

template <class Scalar> struct PanelKernels {
  // Write -conj(L) D without gaps.
  static void weigh(Panel<Scalar> lower, const double* pivots, Size rows, Size columns,
                    Scalar* weights);

  // Write A W^T to C, or add it, for a W without gaps.
  static void multiply(Gemm gemm, Panel<Scalar> a, const Scalar* weights,
                       Panel<Scalar> c, Size rows, Size columns, Size depth, bool adds);

  // Overwrite some columns of a Hermitian matrix, from the diagonal down, with those of
  // L. The work array holds a square of that width.
  static void factorize(Gemm gemm, Panel<Scalar> panel, Size height, Size width,
                        double* pivots, Scalar* work);
};

} // namespace jdsvds

// A sparse matrix less a term of rank one, on the caller's arrays.
#pragma once

#include <vector>

#include "arrays.hpp"
#include "buffer.hpp"
#include "team.hpp"

namespace jdsvds {

using Bytes = std::span<const std::byte>;

// The arrays of S - a b^T, where S is CSR with entries in any order. The factors a and
// b may be empty.
struct CsrArrays {
  Dtype dtype = Dtype::kFloat64;
  bool has_long_indices = false;
  Size rows = 0;
  Size columns = 0;
  Bytes starts;
  Bytes indices;
  Bytes values;
  Bytes row_factors;
  Bytes column_factors;
};

// The same arrays with their types. As unsigned, a negative index is too large.
template <class ScalarType, class Index> struct Csr {
  using Scalar = ScalarType;

  explicit Csr(const CsrArrays& arrays)
      : rows(arrays.rows), columns(arrays.columns), starts(as<Index>(arrays.starts)),
        indices(as<Index>(arrays.indices)), values(as<Scalar>(arrays.values)),
        row_factors(as<Scalar>(arrays.row_factors)),
        column_factors(as<Scalar>(arrays.column_factors)) {}

  [[nodiscard]] Range entries(Size row) const {
    return {static_cast<Size>(starts[row]), static_cast<Size>(starts[row + 1])};
  }

  Size rows;
  Size columns;
  std::span<const Index> starts;
  std::span<const Index> indices;
  std::span<const Scalar> values;
  std::span<const Scalar> row_factors;
  std::span<const Scalar> column_factors;

private:
  template <class T> static std::span<const T> as(Bytes bytes) {
    const void* first = bytes.data();
    return {static_cast<const T*>(first), bytes.size() / sizeof(T)};
  }
};

template <class Scalar, class Visitor>
void visit_as(const CsrArrays& arrays, const Visitor& visitor) {
  if (arrays.has_long_indices) {
    visitor(Csr<Scalar, std::uint64_t>(arrays));
  } else {
    visitor(Csr<Scalar, std::uint32_t>(arrays));
  }
}

template <class Visitor> void visit(const CsrArrays& arrays, const Visitor& visitor) {
  switch (arrays.dtype) {
  case Dtype::kFloat32:
    return visit_as<float>(arrays, visitor);
  case Dtype::kFloat64:
    return visit_as<double>(arrays, visitor);
  case Dtype::kComplex64:
    return visit_as<std::complex<float>>(arrays, visitor);
  case Dtype::kComplex128:
    return visit_as<Complex>(arrays, visitor);
  }
}

// An entry before which the sum down its column is carried into a total of its own,
// so that a long sum loses no digits.
struct Carry {
  Size entry;
  Size long_column;
};

// What products may keep from one to the next.
struct Workspace {
  Buffer tiles;
  Buffer image;
};

// The matrix A, which is what the arrays describe or its transpose.
class Sparse {
public:
  // A product with a block takes about `work_bytes`, or what a single column needs.
  Sparse(const CsrArrays& arrays, bool is_transposed, Size work_bytes);

  // Write A x, A^H y and A^H A x.
  void forward(Team& team, Workspace& work, Block x, Block image) const;
  void adjoint(Team& team, Workspace& work, Block y, Block image) const;
  void gram(Team& team, Workspace& work, Block x, Block image) const;

  [[nodiscard]] const CsrArrays& arrays() const { return arrays_; }
  [[nodiscard]] bool is_transposed() const { return is_transposed_; }
  [[nodiscard]] Dtype dtype() const { return arrays_.dtype; }
  [[nodiscard]] Size rows() const {
    return is_transposed_ ? arrays_.columns : arrays_.rows;
  }
  [[nodiscard]] Size columns() const {
    return is_transposed_ ? arrays_.rows : arrays_.columns;
  }
  [[nodiscard]] Size work_bytes() const { return work_bytes_; }
  [[nodiscard]] std::span<const Carry> carries() const { return carries_; }
  [[nodiscard]] std::span<const Size> long_columns() const { return long_columns_; }

private:
  CsrArrays arrays_;
  bool is_transposed_;
  Size work_bytes_;
  std::vector<Carry> carries_;
  std::vector<Size> long_columns_;
};

} // namespace jdsvds

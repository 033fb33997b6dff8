// From NumPy's arrays to the kernels' views. Whatever does not fit is a ValueError.
#pragma once

#include <pybind11/numpy.h>

#include <bit>
#include <vector>

#include "hermitian.hpp"

namespace jdsvds {

namespace py = pybind11;

template <class T> bool holds(const py::array& array) {
  return py::isinstance<py::array_t<T>>(array);
}

inline Dtype dtype_of(const py::array& array) {
  if (holds<double>(array)) {
    return Dtype::kFloat64;
  }
  if (holds<float>(array)) {
    return Dtype::kFloat32;
  }
  if (holds<Complex>(array)) {
    return Dtype::kComplex128;
  }
  require(holds<std::complex<float>>(array),
          "An array must be real or complex, in single or double precision.");
  return Dtype::kComplex64;
}

inline Size extent(const py::array& array, int axis) {
  return axis < array.ndim() ? static_cast<Size>(array.shape(axis)) : 1;
}

// The memory of an array with contiguous columns.
inline Bytes bytes_of(const py::array& array) {
  const auto address = std::bit_cast<std::uintptr_t>(array.data());
  const auto alignment = static_cast<std::uintptr_t>(array.dtype().alignment());
  require((array.flags() & py::array::f_style) != 0 &&
              (address % alignment == 0 || array.size() == 0),
          "An array must be aligned, with contiguous columns.");
  return {static_cast<const std::byte*>(array.data()),
          static_cast<Size>(array.nbytes())};
}

// A vector or a block that is only read, in any layout.
inline Block block_of(const py::array& array, Dtype dtype, Size rows) {
  require(dtype_of(array) == dtype, "An array must have the dtype of the matrix.");
  require((array.ndim() == 1 || array.ndim() == 2) && extent(array, 0) == rows,
          "An array has the wrong number of rows for the matrix.");
  auto* data = static_cast<std::byte*>(const_cast<void*>(array.data()));
  const auto column_stride = array.ndim() == 2 ? array.strides(1) : 0;
  return {data, dtype, rows, extent(array, 1), array.strides(0), column_stride};
}

inline void require_writeable(const py::array& array) {
  require(array.writeable(), "An array for results must be writeable.");
}

// The dtype and the length of some long vectors.
struct Shape {
  Shape(const Hermitian& matrix) : dtype(matrix.dtype()), order(matrix.order()) {}
  Shape(Dtype its_dtype, Size its_order) : dtype(its_dtype), order(its_order) {}
  explicit Shape(const py::array& array)
      : dtype(dtype_of(array)), order(extent(array, 0)) {
    require(is_double(dtype), "Long vectors must be in double precision.");
  }

  [[nodiscard]] Size length() const { return order * (is_complex(dtype) ? 2 : 1); }

  Dtype dtype;
  Size order;
};

inline ConstVector numbers_of(const py::array& array, Shape shape) {
  const Block block = block_of(array, shape.dtype, shape.order);
  const void* data = bytes_of(array).data();
  return {static_cast<const double*>(data), shape.length() * block.columns};
}

inline ConstVector vector_of(const py::array& array, Shape shape) {
  require(array.ndim() == 1, "A vector must have one dimension.");
  return numbers_of(array, shape);
}

inline Vector writeable(const py::array& array, ConstVector numbers) {
  require_writeable(array);
  return {const_cast<double*>(numbers.data()), numbers.size()};
}

inline Vector writeable_vector_of(const py::array& array, Shape shape) {
  return writeable(array, vector_of(array, shape));
}

// The columns of some blocks, as a `Vector` or a `ConstVector` each.
template <class Column>
std::vector<Column> columns_of(const std::vector<py::array>& blocks, Shape shape) {
  std::vector<Column> columns;
  for (const py::array& block : blocks) {
    Column numbers;
    if constexpr (std::is_same_v<Column, Vector>) {
      numbers = writeable(block, numbers_of(block, shape));
    } else {
      numbers = numbers_of(block, shape);
    }
    for (Size column = 0; column < extent(block, 1); ++column) {
      columns.push_back(numbers.subspan(column * shape.length(), shape.length()));
    }
  }
  return columns;
}

} // namespace jdsvds

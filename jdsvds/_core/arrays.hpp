// Views of the caller's arrays, as the kernels see them.
#pragma once

#include <algorithm>
#include <complex>
#include <cstddef>
#include <cstdint>
#include <span>
#include <stdexcept>

namespace jdsvds {

using Size = std::size_t;
using Complex = std::complex<double>;

// A long vector in double precision. A complex entry is two numbers.
using Vector = std::span<double>;
using ConstVector = std::span<const double>;

enum class Dtype : std::uint8_t { kFloat32, kFloat64, kComplex64, kComplex128 };

constexpr bool is_complex(Dtype dtype) {
  return dtype == Dtype::kComplex64 || dtype == Dtype::kComplex128;
}

constexpr bool is_double(Dtype dtype) {
  return dtype == Dtype::kFloat64 || dtype == Dtype::kComplex128;
}

constexpr Size item_bytes(Dtype dtype) {
  return (is_double(dtype) ? sizeof(double) : sizeof(float)) *
         (is_complex(dtype) ? 2 : 1);
}

struct Range {
  Size begin = 0;
  Size end = 0;

  [[nodiscard]] Size size() const { return end - begin; }

  template <class T> [[nodiscard]] std::span<T> of(std::span<T> whole) const {
    return whole.subspan(begin, size());
  }

  template <class Body> void for_each_run(Size length, const Body& body) const {
    for (Size first = begin; first < end; first += length) {
      body(Range{first, std::min(first + length, end)});
    }
  }
};

// One of some equal shares of a length. They share no cache line.
inline Range share(Size length, Size part, Size parts) {
  constexpr Size kGrain = 16;
  const auto cut = [&](Size index) {
    return index == parts ? length : length * index / parts / kGrain * kGrain;
  };
  return {cut(part), cut(part + 1)};
}

// A two-dimensional array in any layout. The strides are in bytes.
struct Block {
  std::byte* data = nullptr;
  Dtype dtype = Dtype::kFloat64;
  Size rows = 0;
  Size columns = 0;
  std::ptrdiff_t row_stride = 0;
  std::ptrdiff_t column_stride = 0;

  static Block contiguous(void* data, Dtype dtype, Size rows, Size columns) {
    const auto item = static_cast<std::ptrdiff_t>(item_bytes(dtype));
    const auto row = item * static_cast<std::ptrdiff_t>(columns);
    return {static_cast<std::byte*>(data), dtype, rows, columns, row, item};
  }

  [[nodiscard]] std::byte* at(Size row, Size column) const {
    return data + static_cast<std::ptrdiff_t>(row) * row_stride +
           static_cast<std::ptrdiff_t>(column) * column_stride;
  }

  [[nodiscard]] Block some_columns(Range range) const {
    return {at(0, range.begin), dtype, rows, range.size(), row_stride, column_stride};
  }

  [[nodiscard]] bool has_contiguous_rows() const {
    return columns == 1 ||
           column_stride == static_cast<std::ptrdiff_t>(item_bytes(dtype));
  }
};

// Python sees this as a ValueError.
inline void require(bool condition, const char* message) {
  if (!condition) {
    throw std::invalid_argument(message);
  }
}

} // namespace jdsvds

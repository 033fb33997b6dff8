#include "panel.hpp"

#include <bit>

#include "tile.hpp"

namespace jdsvds {
namespace {

// BLAS copies its operands and takes a lock, which only a product this large repays.
constexpr Size kBlasSide = 24;
constexpr Size kBlasTerms = 100'000;
// The columns of C whose tiles are in registers at once.
constexpr Size kColumns = 4;

// BLAS only reads these, so 64 bits serve either width where the low bytes come first.
using BlasInteger =
    std::conditional_t<std::endian::native == std::endian::little, std::int64_t, int>;

template <class Scalar> struct Product {
  Panel<Scalar> a;
  Panel<const Scalar> weights;
  Panel<Scalar> c;
  Size rows;
  Size columns;
  Size depth;
  bool adds;

  void by_blas(Gemm gemm) const {
    using Integer = const BlasInteger&;
    using Function = void(const char*, const char*, Integer, Integer, Integer,
                          const Scalar&, const Scalar*, Integer, const Scalar*, Integer,
                          const Scalar&, Scalar*, Integer);
    const auto as = [](Size size) { return static_cast<BlasInteger>(size); };
    std::bit_cast<Function*>(gemm)("N", "T", as(rows), as(columns), as(depth), 1.0,
                                   a.data, as(a.stride), weights.data, as(columns),
                                   adds ? 1.0 : 0.0, c.data, as(c.stride));
  }

  void by_tiles() const {
    constexpr Size kPacks = kIsComplex<Scalar> ? 2 : 3;
    Size row = 0;
    strips<PackedTile<Scalar, kPacks>>(row);
    strips<PackedTile<Scalar, 1>>(row);
    strips<ColumnTile<Scalar>>(row);
  }

  // Take as many more rows as whole tiles hold.
  template <class Tile> void strips(Size& next) const {
    Size row = next;
    for (; row + Tile::kWidth <= rows; row += Tile::kWidth) {
      Size column = 0;
      for (; column + kColumns <= columns; column += kColumns) {
        tiles<Tile, kColumns>(row, column);
      }
      if (column + 2 <= columns) {
        tiles<Tile, 2>(row, column);
      }
      if (columns % 2 != 0) {
        tiles<Tile, 1>(row, columns - 1);
      }
    }
    next = row;
  }

  template <class Tile, Size Count>
  [[gnu::always_inline]] void tiles(Size row, Size column) const {
    std::array<Tile, Count> sums{};
    for (Size term = 0; term < depth; ++term) {
      const Tile entries = Tile::at(&a(row, term));
#pragma GCC unroll 4
      for (Size index = 0; index < Count; ++index) {
        sums[index].add(weights(column + index, term), entries);
      }
    }
#pragma GCC unroll 4
    for (Size index = 0; index < Count; ++index) {
      if (adds) {
        sums[index].add(Tile::at(&c(row, column + index)));
      }
      sums[index].put(&c(row, column + index));
    }
  }
};

} // namespace

template <class Scalar>
void PanelKernels<Scalar>::weigh(Panel<Scalar> lower, const double* pivots, Size rows,
                                 Size columns, Scalar* weights) {
  for (Size column = 0; column < columns; ++column) {
    const double factor = -pivots[column];
    for (Size row = 0; row < rows; ++row) {
      weights[row + column * rows] = factor * conjugate(lower(row, column));
    }
  }
}

template <class Scalar>
void PanelKernels<Scalar>::multiply(Gemm gemm, Panel<Scalar> a, const Scalar* weights,
                                    Panel<Scalar> c, Size rows, Size columns,
                                    Size depth, bool adds) {
  const Product<Scalar> product{a, {weights, columns}, c, rows, columns, depth, adds};
  if (gemm != nullptr && std::min({rows, columns, depth}) >= kBlasSide &&
      rows * columns * depth >= kBlasTerms) {
    product.by_blas(gemm);
  } else {
    product.by_tiles();
  }
}

template <class Scalar>
void PanelKernels<Scalar>::factorize(Gemm gemm, Panel<Scalar> panel, Size height,
                                     Size width, double* pivots, Scalar* work) {
  if (width == 1) {
    *pivots = std::real(panel(0, 0));
    const double inverse = 1 / *pivots;
    for (Size row = 1; row < height; ++row) {
      panel(row, 0) *= inverse;
    }
    return;
  }
  const Size left = std::bit_floor(width - 1);
  const Panel<Scalar> below = panel.from(left, 0);
  const Panel<Scalar> rest = panel.from(left, left);
  factorize(gemm, panel, height, left, pivots, work);
  weigh(below, pivots, width - left, left, work);
  multiply(gemm, below, work, rest, height - left, width - left, left, true);
  factorize(gemm, rest, height - left, width - left, pivots + left, work);
}

template struct PanelKernels<double>;
template struct PanelKernels<Complex>;

} // namespace jdsvds

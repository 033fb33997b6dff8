#include "dense.hpp"

#include "tile.hpp"

namespace jdsvds {
namespace {

// With fewer multiplications than this each, threads do not pay.
constexpr Size kTermsPerThread = 50'000;
// A panel of the basis has so many numbers down and columns across. It stays in the
// second-level cache while each group of totals meets it, and has no more columns than
// the processor can follow as streams.
constexpr Size kPanelHeight = 768;
constexpr Size kPanelWidth = 16;
// The totals in a group, and the packs of each that are held in registers.
constexpr Size kGroup = 4;
constexpr Size kPacks = 2;

template <class Scalar> Scalar as(Complex value) {
  if constexpr (kIsComplex<Scalar>) {
    return value;
  } else {
    return value.real();
  }
}

template <class Scalar, Size Count> struct Group {
  Basis panel;
  std::array<std::array<Scalar, Count>, kPanelWidth> weights;
  std::span<const Vector, Count> totals;

  // Take as many whole tiles as a run holds, and return the rest of it.
  template <class Tile> [[nodiscard]] Range add(Range run) const {
    constexpr Size kNumbers = sizeof(Tile) / sizeof(double);
    for (; run.size() >= kNumbers; run.begin += kNumbers) {
      std::array<Tile, Count> sums;
#pragma GCC unroll 4
      for (Size total = 0; total < Count; ++total) {
        sums[total] = Tile::load(totals[total].subspan(run.begin));
      }
      for (Size column = 0; column < panel.size(); ++column) {
        const Tile entries = Tile::load(panel[column].subspan(run.begin));
#pragma GCC unroll 4
        for (Size total = 0; total < Count; ++total) {
          sums[total].add(weights[column][total], entries);
        }
      }
#pragma GCC unroll 4
      for (Size total = 0; total < Count; ++total) {
        sums[total].store(totals[total].subspan(run.begin));
      }
    }
    return run;
  }
};

template <class Scalar> struct Combinations {
  Basis basis;
  std::span<const Complex> coordinates;
  std::span<const Vector> totals;

  // Add a panel to all totals from the first on, in groups of falling size.
  template <Size Count = kGroup>
  void add(Range run, Range panel, Size first = 0) const {
    for (; first + Count <= totals.size(); first += Count) {
      Group<Scalar, Count> group{
          panel.of(basis), {}, totals.subspan(first).template first<Count>()};
      for (Size total = 0; total < Count; ++total) {
        const auto own = panel.of(coordinates.subspan((first + total) * basis.size()));
        for (Size column = 0; column < own.size(); ++column) {
          group.weights[column][total] = as<Scalar>(own[column]);
        }
      }
      const Range rest = group.template add<PackedTile<Scalar, kPacks>>(run);
      static_cast<void>(group.template add<ColumnTile<Scalar>>(rest));
    }
    if constexpr (Count > 1) {
      add<Count - 1>(run, panel, first);
    }
  }
};

// Sums of this many terms round by no more than the terms themselves.
constexpr Size kShortSum = 16;
// So many rows of a block with contiguous rows stay in the cache for all its columns.
constexpr Size kDotRows = 256;

template <class T> T read(const std::byte* place) {
  T value;
  std::memcpy(&value, place, sizeof value);
  return value;
}

template <class Real> Doubles read_pack(const std::byte* place) {
  if constexpr (std::is_same_v<Real, double>) {
    return read<Doubles>(place);
  } else {
    return widened(read<std::array<float, kLanes>>(place));
  }
}

bool has_contiguous_columns(Block left, Block right) {
  const auto item = static_cast<std::ptrdiff_t>(item_bytes(left.dtype));
  return left.row_stride == item && right.row_stride == item;
}

// Return the inner product of one column over some rows, in double precision.
template <class Real> double run_dot(Block left, Block right, Size column, Range rows) {
  const Size item = item_bytes(left.dtype);
  const Size parts = is_complex(left.dtype) ? 2 : 1;
  Size row = rows.begin;
  double total = 0;
  if (has_contiguous_columns(left, right)) {
    std::array<Doubles, 4> sums{};
    const Size height = sums.size() * kLanes / parts;
    for (; row + height <= rows.end; row += height) {
#pragma GCC unroll 4
      for (Size pack = 0; pack < sums.size(); ++pack) {
        const Size offset = pack * kLanes * sizeof(Real);
        sums[pack] += read_pack<Real>(left.at(row, column) + offset) *
                      read_pack<Real>(right.at(row, column) + offset);
      }
    }
    total = lane_sum((sums[0] + sums[1]) + (sums[2] + sums[3]));
  }
  Range{row, rows.end}.for_each_run(kShortSum, [&](Range run) {
    double sum = 0;
    for (Size part = 0; part < item; part += sizeof(Real)) {
      for (Size index = run.begin; index < run.end; ++index) {
        sum += double{read<Real>(left.at(index, column) + part)} *
               double{read<Real>(right.at(index, column) + part)};
      }
    }
    total += sum;
  });
  return total;
}

} // namespace

void add_combinations(Team& team, Basis basis, std::span<const Complex> coordinates,
                      std::span<const Vector> totals, bool is_complex) {
  const Size length = totals.empty() ? 0 : totals.front().size();
  const Size parts = team.parts_for(length * coordinates.size(), kTermsPerThread);
  team.for_each(parts, [&](Size part) {
    share(length, part, parts).for_each_run(kPanelHeight, [&](Range run) {
      Range{0, basis.size()}.for_each_run(kPanelWidth, [&](Range panel) {
        is_complex ? Combinations<Complex>{basis, coordinates, totals}.add(run, panel)
                   : Combinations<double>{basis, coordinates, totals}.add(run, panel);
      });
    });
  });
}

void column_dots(Team& team, Block left, Block right, Vector dots) {
  // Each sum carries its rounding error beside it.
  using Sum = ColumnTile<double>;
  const Size parts = team.parts_for(left.rows * left.columns, kTermsPerThread);
  const Size stride = 2 * left.columns + kCacheLine;
  std::vector<Sum> sums(parts * stride);
  const auto dot = is_double(left.dtype) ? run_dot<double> : run_dot<float>;
  const bool by_columns = has_contiguous_columns(left, right);
  const Size height = by_columns ? left.rows : kDotRows;
  team.for_each(parts, [&](Size part) {
    const auto own = std::span(sums).subspan(part * stride);
    share(left.rows, part, parts).for_each_run(height, [&](Range rows) {
      for (Size column = 0; column < left.columns; ++column) {
        Sum& rest = own[left.columns + column];
        rows.for_each_run(kDotRows, [&](Range run) {
          rest.add(Sum{{dot(left, right, column, run)}});
          rest.carry_into(own[column]);
        });
      }
    });
  });
  for (Size column = 0; column < left.columns; ++column) {
    dots[column] = 0;
    for (Size part = 0; part < parts; ++part) {
      dots[column] += sums[part * stride + column].registers[0];
    }
  }
}

} // namespace jdsvds

// Sliced ELLPACK (Kreutzer, Hager, Wellein, Fehske and Bishop, SIAM J. Sci. Comput. 36,
// 2014). Rows of about one length lie side by side, a row to each lane of a register.
#pragma once

#include <array>
#include <bit>
#include <climits>
#include <cstring>
#include <numeric>

#include "buffer.hpp"
#include "slices.hpp"

namespace jdsvds {

// The entries of a matrix in the places that its slices give them. Memory sets the
// pace, so `Stored` is the narrowest type that holds them exactly.
template <class Stored> class Ellpack {
public:
  using Index = Slices::Offset;

  static constexpr Size kParts = std::is_same_v<Stored, Complex> ? 2 : 1;
  // One result from each row of a slice fills a cache line.
  static constexpr Size kHeight = kCacheLine / sizeof(double) / kParts;

  explicit Ellpack(Slices slices)
      : slices_(std::move(slices)),
        indices_(index_memory_.take<Index>(slices_.entry_count())),
        values_(value_memory_.take<Stored>(slices_.entry_count())) {}

  // Call `source(append)`, which must call `append(row, column, value)` on each entry.
  template <class Source> void fill(const Source& source) {
    std::fill(indices_.begin(), indices_.end(), Index{});
    std::fill(values_.begin(), values_.end(), Stored{});
    std::vector<Slices::Cursor> cursors = slices_.take_cursors();
    source([cursors = std::span(cursors), indices = indices_,
            values = values_](Size row, Size column, auto value) {
      const Size entry = cursors[row].entry;
      cursors[row].entry += cursors[row].stride;
      indices[entry] = static_cast<Index>(column);
      values[entry] = static_cast<Stored>(value);
    });
  }

  [[nodiscard]] const Slices& slices() const { return slices_; }

  void multiply(Team& team, ConstVector x, Vector image) const {
    const auto rows = slices_.rows();
    for_each_sum(team, x, [=](Size place, const Sums& sums, auto count) {
      constexpr Size kNumbers = decltype(count)::value * kParts;
      // Backwards, since an empty lane names the first row again.
#pragma GCC unroll 8
      for (Size step = 0; step < kNumbers; ++step) {
        const Size index = kNumbers - 1 - step;
        const Size row = rows[place + index / kParts];
        image[row * kParts + index % kParts] = sums[index / kLanes][index % kLanes];
      }
    });
  }

  void multiply_in_slice_order(Team& team, ConstVector x, Vector image) const {
    for_each_sum(team, x, [=](Size place, const Sums& sums, auto count) {
      if constexpr (count == kHeight) {
#pragma GCC unroll 4
        for (Size pack = 0; pack < sums.size(); ++pack) {
          store(sums[pack], image, place * kParts + pack * kLanes);
        }
      } else {
        std::memcpy(&image[place * kParts], sums.data(), kParts * sizeof(double));
      }
    });
  }

private:
  using Sums = std::array<Doubles, kCacheLine / kPackBytes>;
  using Slice = Slices::Slice;

  // Return one register's worth of entries, and of the x that they multiply. Single
  // loads beat a gather instruction on most processors.
  [[nodiscard, gnu::always_inline]] std::pair<Doubles, Doubles>
  fetch(Size entry, ConstVector x) const {
    const auto indices = indices_.subspan(entry);
    const auto values = values_.subspan(entry);
    // Loads set the pace, so one serves two indices.
    const auto index = [&](Size number) -> Size {
      if constexpr (kLanes == kParts || std::endian::native != std::endian::little) {
        return indices[number];
      }
      std::uint64_t pair = 0;
      std::memcpy(&pair, &indices[number / 2 * 2], sizeof pair);
      return static_cast<Index>(pair >> (number % 2 * sizeof(Index) * CHAR_BIT));
    };
    const auto operand = make_pack<Doubles>(
        [&](Size lane) { return x[kParts * index(lane / kParts) + lane % kParts]; });
    if constexpr (std::is_same_v<Stored, float>) {
      return {widened(values), operand};
    } else {
      Doubles entries;
      std::memcpy(&entries, static_cast<const void*>(values.data()), sizeof entries);
      return {entries, operand};
    }
  }

  [[nodiscard, gnu::always_inline]] Sums lane_sums(Range entries, ConstVector x) const {
    Sums sums{};
    Sums crossed{};
    for (Size entry = entries.begin; entry < entries.end; entry += kHeight) {
#pragma GCC unroll 4
      for (Size pack = 0; pack < sums.size(); ++pack) {
        const auto [values, operand] = fetch(entry + pack * kLanes / kParts, x);
        sums[pack] += values * operand;
        crossed[pack] += values * swapped(operand);
      }
    }
    if constexpr (kParts == 2) {
#pragma GCC unroll 4
      for (Size pack = 0; pack < sums.size(); ++pack) {
        const Doubles real = sums[pack] - swapped(sums[pack]);
        const Doubles imag = crossed[pack] + swapped(crossed[pack]);
        sums[pack] = make_pack<Doubles>(
            [&](Size lane) { return lane % 2 == 0 ? real[lane] : imag[lane]; });
      }
    }
    return sums;
  }

  // A long row is summed in halves, so that it loses no digits.
  [[nodiscard, gnu::noinline]] Doubles long_sum(Range entries, ConstVector x) const {
    if (const Size depth = entries.size() / kHeight; depth > Slices::kLongRow) {
      const Size middle = entries.begin + depth / 2 * kHeight;
      return long_sum({entries.begin, middle}, x) + long_sum({middle, entries.end}, x);
    }
    const Sums sums = lane_sums(entries, x);
    return std::accumulate(sums.begin() + 1, sums.end(), sums[0]);
  }

  // Call `use(place, sums, count)` with the results of each slice.
  template <class Use> void for_each_sum(Team& team, ConstVector x, Use use) const {
    team.for_each(slices_.parts(), [&](Size part) {
      // Local copies stay in registers, whatever the stores may alias.
      const Use own_use = use;
      const ConstVector own_x = x;
      for (const Slice slice : slices_.share(part)) {
        if (!slice.is_one_row) {
          const Sums sums = lane_sums({slice.begin, slice.end}, own_x);
          own_use(slice.place, sums, std::integral_constant<Size, kHeight>{});
          continue;
        }
        const Doubles lanes = long_sum({slice.begin, slice.end}, own_x);
        Sums sums{};
        for (Size lane = 0; lane < kLanes; ++lane) {
          sums[0][lane % kParts] += lanes[lane];
        }
        own_use(slice.place, sums, std::integral_constant<Size, 1>{});
      }
    });
  }

  Slices slices_;
  Buffer index_memory_;
  Buffer value_memory_;
  std::span<Index> indices_;
  std::span<Stored> values_;
};

} // namespace jdsvds

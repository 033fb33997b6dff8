// Where each entry of a matrix lies in sliced ELLPACK.
#pragma once

#include <utility>
#include <vector>

#include "arrays.hpp"
#include "team.hpp"

namespace jdsvds {

class Slices {
public:
  using Offset = std::uint32_t;

  // A longer row takes all lanes of a slice, so that hubs cause no padding.
  static constexpr Size kLongRow = 96;

  // Some stored entries, and the place of their first result in the order of slices.
  struct Slice {
    Offset begin;
    Offset end;
    Offset place;
    bool is_one_row;
  };

  // Where a row's next entry goes, and how far on the one after it.
  struct Cursor {
    Offset entry;
    Offset stride;
  };

  // Lay out rows of these lengths, `height` to a slice, in a share for each thread.
  Slices(std::span<const Offset> lengths, Size height, const Team& team);

  [[nodiscard]] Size parts() const { return shares_.size(); }
  [[nodiscard]] std::span<const Slice> share(Size part) const {
    return shares_[part].of(std::span(slices_));
  }
  // With the padding.
  [[nodiscard]] Size entry_count() const { return entry_count_; }
  // The row at each place, and the place of each row. An empty lane has its slice's
  // first row.
  [[nodiscard]] std::span<const Offset> rows() const { return rows_; }
  [[nodiscard]] std::span<const Offset> places() const { return places_; }

  std::vector<Cursor> take_cursors() { return std::exchange(cursors_, {}); }

private:
  void lay_out(Range window, std::span<const Offset> lengths);
  void add(std::span<const Offset> rows, Size depth, bool is_one_row);

  Size height_;
  Size entry_count_ = 0;
  std::vector<Slice> slices_;
  std::vector<Range> shares_;
  std::vector<Offset> rows_;
  std::vector<Offset> places_;
  std::vector<Cursor> cursors_;
};

} // namespace jdsvds

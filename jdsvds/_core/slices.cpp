#include "slices.hpp"

#include <array>
#include <limits>
#include <numeric>

namespace jdsvds {
namespace {

// Rows are sorted by length within windows of so many, which keeps locality.
constexpr Size kWindow = 4096;
// Storing a row's result takes as long as so many entries.
constexpr Size kRowCost = 2;
// With fewer entries from each lane of a slice than this each, threads do not pay.
constexpr Size kDepthPerThread = 2000;

} // namespace

Slices::Slices(std::span<const Offset> lengths, Size height, const Team& team)
    : height_(height), places_(lengths.size()), cursors_(lengths.size()) {
  const Size entries = std::accumulate(lengths.begin(), lengths.end(), Size{0});
  const Size work = entries + kRowCost * lengths.size();
  const Size parts = team.parts_for(work / height, kDepthPerThread);
  rows_.reserve(lengths.size() + height * (parts + lengths.size() / kWindow));
  Size row = 0;
  Size done = 0;
  for (Size part = 1; part <= parts; ++part) {
    const Size top = row;
    for (; row < lengths.size() && done < work * part / parts; ++row) {
      done += lengths[row] + kRowCost;
    }
    const Size first = slices_.size();
    Range{top, row}.for_each_run(kWindow, [&](Range run) { lay_out(run, lengths); });
    shares_.push_back({first, slices_.size()});
  }
}

void Slices::lay_out(Range window, std::span<const Offset> lengths) {
  const auto key = [&](Size row) { return std::min<Size>(lengths[row], kLongRow + 1); };
  std::array<Offset, kLongRow + 3> firsts{};
  for (Size row = window.begin; row < window.end; ++row) {
    ++firsts[key(row) + 1];
  }
  std::partial_sum(firsts.begin(), firsts.end(), firsts.begin());
  const Size short_rows = firsts[kLongRow + 1];
  std::array<Offset, kWindow> order;
  for (Size row = window.begin; row < window.end; ++row) {
    order[firsts[key(row)]++] = static_cast<Offset>(row);
  }
  const std::span<const Offset> sorted(order);
  Range{0, short_rows}.for_each_run(height_, [&](Range run) {
    add(run.of(sorted), lengths[sorted[run.end - 1]], false);
  });
  Range{short_rows, window.size()}.for_each_run(1, [&](Range run) {
    add(run.of(sorted), (lengths[sorted[run.begin]] + height_ - 1) / height_, true);
  });
}

void Slices::add(std::span<const Offset> rows, Size depth, bool is_one_row) {
  const Size place = rows_.size();
  const Size end = entry_count_ + depth * height_;
  require(std::max(end, place + height_) <= std::numeric_limits<Offset>::max(),
          "The matrix is too large for a sliced copy.");
  slices_.push_back({static_cast<Offset>(entry_count_), static_cast<Offset>(end),
                     static_cast<Offset>(place), is_one_row});
  const Size stride = is_one_row ? 1 : height_;
  rows_.resize(place + stride, rows.front());
  for (Size lane = 0; lane < rows.size(); ++lane) {
    rows_[place + lane] = rows[lane];
    places_[rows[lane]] = static_cast<Offset>(place + lane);
    cursors_[rows[lane]] = {static_cast<Offset>(entry_count_ + lane),
                            static_cast<Offset>(stride)};
  }
  entry_count_ = end;
}

} // namespace jdsvds

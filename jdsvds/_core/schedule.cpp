#include "schedule.hpp"

namespace jdsvds {
namespace {

// With less to read than this each, threads do not pay.
constexpr Size kEntriesPerLane = 40'000;
// A subtree has at most this share of a lane's work, so that the lanes come out even.
constexpr double kSubtreeShare = 0.25;
// Slots this far apart share no cache line.
constexpr Size kGap = 16;

// The entries that a supernode holds, and the worth of handling it in those.
double reading_of(const Supernode& node) {
  return (node.width + 2.0) * node.height + 24;
}

// Return the lane of each supernode, or `lanes` for the top. A lane takes neighbouring
// subtrees, so that it reads memory in long runs.
Indices assign(const Supernodes& layout, Size lanes) {
  const auto count = static_cast<double>(lanes);
  const auto subtrees =
      layout.subtrees(reading_of, lanes > 1 ? kSubtreeShare / count : 1);
  double total = 0;
  for (const Subtree& subtree : subtrees) {
    total += subtree.cost;
  }
  Indices owners(layout.nodes.size(), static_cast<Index>(lanes));
  double before = 0;
  for (const Subtree& subtree : subtrees) {
    const auto lane = static_cast<Index>(count * (before + subtree.cost / 2) / total);
    std::fill_n(&owners[subtree.first], subtree.root + 1 - subtree.first, lane);
    before += subtree.cost;
  }
  return owners;
}

} // namespace

Schedule::Schedule(const Supernodes& supernodes, const Team& team)
    : layout(supernodes), slots(layout.rows.size()) {
  const Size reading = layout.values + 2 * layout.rows.size();
  // Every lane may need a slot for every row.
  const Size most = kNone / (layout.size() + kGap);
  lanes.resize(std::min(team.parts_for(reading, kEntriesPerLane), most));
  const Indices owners = assign(layout, lanes.size());
  for (Index index = 0; index < owners.size(); ++index) {
    Share& share = owners[index] < lanes.size() ? lanes[owners[index]] : top;
    const Supernode& node = layout.nodes[index];
    share.nodes.push_back(index);
    for (Index column = node.first; column < node.first + node.width; ++column) {
      share.rows.push_back(layout.order[column]);
    }
  }
  Indices slot_of(layout.size());
  const auto number = [&](const Share& share, Size slot) {
    for (const Index row : share.rows) {
      slot_of[layout.columns[row]] = static_cast<Index>(slot++);
    }
  };
  const auto translate = [&](const Share& share) {
    for (const Index index : share.nodes) {
      const Supernode& node = layout.nodes[index];
      for (Size row = node.row_start; row < node.row_start + node.height; ++row) {
        slots[row] = slot_of[layout.rows[row]];
      }
    }
  };
  for (Share& lane : lanes) {
    lane.slot = slot_count;
    lane.top_slot = lane.slot + lane.rows.size();
    slot_count = lane.top_slot + top.rows.size() + kGap;
    number(lane, lane.slot);
    number(top, lane.top_slot);
    translate(lane);
  }
  top.slot = lanes[0].top_slot;
  number(top, top.slot);
  translate(top);
}

} // namespace jdsvds

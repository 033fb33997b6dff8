// How threads share a solve with a sparse factor.
#pragma once

#include "supernodes.hpp"
#include "team.hpp"

namespace jdsvds {

// Each lane takes some subtrees, and has a copy of the rows of the top, which is the
// rest of the tree. All rows are kept in one array of slots, lane after lane.
struct Schedule {
  // Some supernodes in ascending order, and the matrix's rows for their columns.
  struct Share {
    Indices nodes;
    Indices rows;
    // The first slot of those columns, and of the copy of the top's.
    Size slot = 0;
    Size top_slot = 0;
  };

  // The layout must outlive this.
  Schedule(const Supernodes& supernodes, const Team& team);

  const Supernodes& layout;
  std::vector<Share> lanes;
  // Its slots are the first lane's copy.
  Share top;
  // The slot for each entry of the layout's `rows`.
  Indices slots;
  Size slot_count = 0;
};

} // namespace jdsvds

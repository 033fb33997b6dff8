// A light set of nodes that parts a graph evenly, found on coarser copies and refined
// on each (Hendrickson and Rothberg, SIAM J. Sci. Comput. 20, 1998; Karypis and Kumar,
// the same volume).
#pragma once

#include "graph.hpp"

namespace jdsvds {

enum Side : std::uint8_t { kLeft, kRight, kSeparator };

// Return the side of each node. No edge joins the left to the right.
std::vector<Side> separate(const Graph& graph);

} // namespace jdsvds

// The layout of L: runs of columns that have the same rows, each stored as a full panel
// (Ng and Peyton, SIAM J. Sci. Comput. 14, 1993). One serves any values of a pattern.
#pragma once

#include "elimination_tree.hpp"

namespace jdsvds {

// Wider supernodes are cut up, which gives threads a pipeline and bounds their buffers.
inline constexpr Size kWidestPanel = 128;

struct Supernode {
  Index first;
  Index width;
  // With the diagonal block.
  Index height;
  // The number of supernodes, for a root.
  Index parent;
  Size row_start;
  Size value_start;
};

// From this row on, some rows of an earlier supernode are columns of a later one.
struct Update {
  Index source;
  Index row;
};

// The supernodes in the subtree of a root are those from `first` to the root.
struct Subtree {
  Index first;
  Index root;
  double cost;
};

// The supernodes' sizes, before and after wide ones are cut, and so their memory.
struct Partition {
  explicit Partition(const EliminationTree& tree);

  std::vector<Supernode> uncut;
  std::vector<Supernode> nodes;
  Size rows = 0;
  Size values = 0;
};

struct Supernodes {
  explicit Supernodes(const EliminationTree& tree);

  [[nodiscard]] Index size() const { return static_cast<Index>(order.size()); }
  [[nodiscard]] std::span<const Index> rows_of(const Supernode& node) const {
    return std::span(rows).subspan(node.row_start, node.height);
  }

  // Return the largest subtrees that have at most this share of the total cost.
  [[nodiscard]] std::vector<Subtree> subtrees(double (*cost)(const Supernode&),
                                              double share) const;

  // The matrix's row for each column of L, and the reverse.
  Indices order;
  Indices columns;
  std::vector<Supernode> nodes;
  // Each supernode's rows in ascending order, which begin with its own columns.
  Indices rows;
  Lists<Update> updates;
  Size values = 0;
  Size tallest = 0;
};

} // namespace jdsvds

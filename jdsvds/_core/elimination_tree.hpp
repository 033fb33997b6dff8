// The elimination tree of an order, and the lengths of its factor's columns.
#pragma once

#include "graph.hpp"

namespace jdsvds {

// The order becomes a postorder of the tree, which has the same fill. A column of L
// then stands right after the child that it resembles most.
struct EliminationTree {
  // The graph must outlive this.
  EliminationTree(const Graph& whole, Indices given);

  [[nodiscard]] Index size() const { return graph.size(); }

  // Call `body(other)` for each column that shares an entry of the matrix with this.
  template <class Body> void for_each_neighbour(Index column, const Body& body) const {
    for (const Index node : graph.neighbours[order[column]]) {
      body(columns[node]);
    }
  }

  const Graph& graph;
  // The node of each column, and the column of each node.
  Indices order;
  Indices columns;
  // For each column. The parent of a root is `size()`, and a length has the diagonal.
  Indices parents;
  Indices lengths;
  // The sums of the lengths and of their squares.
  double entries = 0;
  double work = 0;
};

} // namespace jdsvds

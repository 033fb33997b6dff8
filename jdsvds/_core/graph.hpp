// The undirected graphs on which orderings work.
#pragma once

#include <limits>
#include <vector>

#include "arrays.hpp"

namespace jdsvds {

using Index = std::uint32_t;
using Indices = std::vector<Index>;
inline constexpr Index kNone = std::numeric_limits<Index>::max();

// Where the entries of a CSR matrix are. They may be unsorted, and repeated.
class Pattern {
public:
  Pattern(std::span<const Index> starts, std::span<const Index> indices, Size columns);

  [[nodiscard]] Index size() const { return static_cast<Index>(starts_.size() - 1); }
  [[nodiscard]] Index columns() const { return static_cast<Index>(columns_); }
  [[nodiscard]] std::span<const Index> indices() const { return indices_; }
  [[nodiscard]] Range entries(Index row) const {
    return {starts_[row], starts_[row + 1]};
  }

private:
  std::span<const Index> starts_;
  std::span<const Index> indices_;
  Size columns_;
};

// A list for each of some keys, in one array.
template <class Item> struct Lists {
  std::vector<Size> starts{0};
  std::vector<Item> items;

  [[nodiscard]] Index size() const { return static_cast<Index>(starts.size() - 1); }
  [[nodiscard]] Range range(Size key) const { return {starts[key], starts[key + 1]}; }
  [[nodiscard]] std::span<const Item> operator[](Size key) const {
    return range(key).of(std::span(items));
  }
  void end_list() { starts.push_back(items.size()); }

  // `offer(add)` must call `add(key, item)` for each item, the same way both times.
  template <class Offer> static Lists grouped(Size keys, const Offer& offer) {
    Lists lists{std::vector<Size>(keys + 2), {}};
    offer([&](Size key, const Item& /*item*/) { ++lists.starts[key + 2]; });
    for (Size key = 0; key < keys; ++key) {
      lists.starts[key + 2] += lists.starts[key + 1];
    }
    lists.items.resize(lists.starts.back());
    offer([&](Size key, const Item& item) {
      lists.items[lists.starts[key + 1]++] = item;
    });
    lists.starts.pop_back();
    return lists;
  }
};

// Return the places that have each label. Those labelled `kNone` are left out.
Lists<Index> members_of(const Indices& labels, Index count);

// Each edge is listed once at either end, and no node is its own neighbour.
struct Graph {
  Lists<Index> neighbours;
  // How many rows of the matrix each node stands for.
  Indices weights;
  // How many edges each stands for, if they have been counted.
  Indices edge_weights;

  [[nodiscard]] Index size() const { return neighbours.size(); }
  [[nodiscard]] Size total_weight() const;
};

// Return the graph of M + M^T, for a square M.
Graph graph_of(const Pattern& pattern);

// Return the graph in which the nodes of each label are one, without those of `kNone`.
Graph contracted(const Graph& graph, const Indices& labels, Index count,
                 bool counts_edges = false);

// A graph without its dense nodes, in which nodes with the same neighbours are one
// (Ashcraft, SIAM J. Sci. Comput. 16, 1995). Those from `variables` on stand for
// cliques of their neighbours, and are never ordered.
class ReducedGraph {
public:
  ReducedGraph(const Graph& whole, Index variables, Size dense_degree);

  [[nodiscard]] const Graph& graph() const { return graph_; }
  [[nodiscard]] Index variables() const { return variables_; }
  // Return the whole graph's variables in an order of these, with the dense ones last.
  [[nodiscard]] Indices expanded(const Indices& order) const;

private:
  Graph graph_;
  Index variables_ = 0;
  Lists<Index> members_;
  Indices dense_;
};

} // namespace jdsvds

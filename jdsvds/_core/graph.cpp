#include "graph.hpp"

#include <numeric>

namespace jdsvds {
namespace {

// Return a sum over each node and its neighbours. If two are equal by chance, only the
// order's quality suffers.
std::vector<std::uint64_t> neighbourhood_hashes(const Graph& graph) {
  const auto scrambled = [](Index node) {
    constexpr std::uint64_t kGoldenRatio = 0x9E3779B97F4A7C15;
    const std::uint64_t product = (node + std::uint64_t{1}) * kGoldenRatio;
    return product ^ (product >> 29U);
  };
  std::vector<std::uint64_t> hashes(graph.size());
  for (Index node = 0; node < graph.size(); ++node) {
    std::uint64_t hash = scrambled(node);
    for (const Index other : graph.neighbours[node]) {
      hash += scrambled(other);
    }
    hashes[node] = hash;
  }
  return hashes;
}

} // namespace

Pattern::Pattern(std::span<const Index> starts, std::span<const Index> indices,
                 Size columns)
    : starts_(starts), indices_(indices), columns_(columns) {
  require(!starts.empty() && std::max(starts.size(), columns) <= kNone / 2 &&
              starts.front() == 0 && starts.back() == indices.size() &&
              std::is_sorted(starts.begin(), starts.end()),
          "The index pointers must rise from zero to the number of entries.");
  Index largest = 0;
  for (const Index index : indices) {
    largest = std::max(largest, index);
  }
  require(indices.empty() || largest < columns, "An index lies outside the matrix.");
}

Lists<Index> members_of(const Indices& labels, Index count) {
  return Lists<Index>::grouped(count, [&](const auto& add) {
    for (Index place = 0; place < labels.size(); ++place) {
      if (labels[place] != kNone) {
        add(labels[place], place);
      }
    }
  });
}

Size Graph::total_weight() const {
  return std::accumulate(weights.begin(), weights.end(), Size{0});
}

Graph graph_of(const Pattern& pattern) {
  const Index size = pattern.size();
  const auto row = [&](Index node) {
    return pattern.entries(node).of(pattern.indices());
  };
  const auto columns = Lists<Index>::grouped(size, [&](const auto& add) {
    for (Index node = 0; node < size; ++node) {
      for (const Index other : row(node)) {
        add(other, node);
      }
    }
  });
  Graph graph{{}, Indices(size, 1), {}};
  graph.neighbours.starts.reserve(size + Size{1});
  graph.neighbours.items.reserve(columns.items.size());
  Indices last_met(size, kNone);
  for (Index node = 0; node < size; ++node) {
    last_met[node] = node;
    for (const auto& others : {columns[node], row(node)}) {
      for (const Index other : others) {
        if (last_met[other] != node) {
          last_met[other] = node;
          graph.neighbours.items.push_back(other);
        }
      }
    }
    graph.neighbours.end_list();
  }
  return graph;
}

Graph contracted(const Graph& graph, const Indices& labels, Index count,
                 bool counts_edges) {
  const Lists<Index> members = members_of(labels, count);
  Graph result{{}, Indices(count), {}};
  Indices& items = result.neighbours.items;
  items.reserve(graph.neighbours.items.size());
  result.edge_weights.reserve(counts_edges ? items.capacity() : 0);
  // One past the place of the latest edge to each label.
  std::vector<Size> ends(count, 0);
  const auto join = [&](Index label, Size edge) {
    const Index other = labels[graph.neighbours.items[edge]];
    if (other == kNone || other == label) {
      return;
    }
    if (ends[other] <= result.neighbours.starts.back()) {
      items.push_back(other);
      ends[other] = items.size();
      if (counts_edges) {
        result.edge_weights.push_back(0);
      }
    }
    if (counts_edges) {
      result.edge_weights[ends[other] - 1] +=
          graph.edge_weights.empty() ? 1 : graph.edge_weights[edge];
    }
  };
  for (Index label = 0; label < count; ++label) {
    for (const Index node : members[label]) {
      result.weights[label] += graph.weights[node];
      const Range edges = graph.neighbours.range(node);
      for (Size edge = edges.begin; edge < edges.end; ++edge) {
        join(label, edge);
      }
    }
    result.neighbours.end_list();
  }
  return result;
}

ReducedGraph::ReducedGraph(const Graph& whole, Index variables, Size dense_degree) {
  require(variables <= whole.size(), "The graph has fewer nodes than variables.");
  const auto hashes = neighbourhood_hashes(whole);
  Indices labels(whole.size(), kNone);
  Index count = 0;
  for (Index node = 0; node < whole.size(); ++node) {
    const bool is_variable = node < variables;
    if (labels[node] != kNone) {
      continue;
    }
    if (is_variable && whole.neighbours[node].size() > dense_degree) {
      dense_.push_back(node);
      continue;
    }
    for (const Index other : whole.neighbours[node]) {
      if (hashes[other] == hashes[node] && node < other && other < variables) {
        labels[other] = count;
      }
    }
    labels[node] = count++;
    variables_ += is_variable ? 1 : 0;
  }
  std::stable_sort(dense_.begin(), dense_.end(), [&](Index one, Index other) {
    return whole.neighbours[one].size() < whole.neighbours[other].size();
  });
  graph_ = count == whole.size() ? whole : contracted(whole, labels, count);
  members_ = members_of(labels, count);
}

Indices ReducedGraph::expanded(const Indices& order) const {
  Indices whole;
  whole.reserve(members_.items.size() + dense_.size());
  for (const Index label : order) {
    for (const Index node : members_[label]) {
      whole.push_back(node);
    }
  }
  whole.insert(whole.end(), dense_.begin(), dense_.end());
  return whole;
}

} // namespace jdsvds

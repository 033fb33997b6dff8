#include "elimination_tree.hpp"

#include <numeric>
#include <utility>

namespace jdsvds {
namespace {

Indices inverse_of(const Indices& order) {
  Indices places(order.size(), kNone);
  for (Index place = 0; place < order.size(); ++place) {
    require(order[place] < order.size() && places[order[place]] == kNone,
            "An order must hold each node once.");
    places[order[place]] = place;
  }
  return places;
}

// Liu, SIAM J. Matrix Anal. Appl. 11, 1990, with path compression.
Indices find_parents(const EliminationTree& tree) {
  Indices parents(tree.size(), tree.size());
  Indices highest(tree.size(), kNone);
  for (Index row = 0; row < tree.size(); ++row) {
    tree.for_each_neighbour(row, [&](Index column) {
      while (column < row) {
        const Index above = std::exchange(highest[column], row);
        if (above == kNone) {
          parents[column] = row;
        }
        column = above;
      }
    });
  }
  return parents;
}

// Renumber the columns so that each subtree is a run, and its longest child the last.
void postorder(EliminationTree& tree) {
  const Index size = tree.size();
  Indices sizes(size + Size{1}, 1);
  Indices longest(size + Size{1}, kNone);
  for (Index column = 0; column < size; ++column) {
    const Index parent = tree.parents[column];
    sizes[parent] += sizes[column];
    if (longest[parent] == kNone ||
        tree.lengths[column] >= tree.lengths[longest[parent]]) {
      longest[parent] = column;
    }
  }
  // From the top down: the run that is left for each column's other children ends here.
  Indices ends(size + Size{1});
  Indices places(size + Size{1}, size);
  for (Index column = size + 1; column-- > 0;) {
    if (column < size) {
      const Index parent = tree.parents[column];
      const bool is_last = longest[parent] == column;
      places[column] = (is_last ? places[parent] : ends[parent]) - 1;
      ends[parent] -= is_last ? 0 : sizes[column];
    }
    ends[column] = places[column] - (sizes[column] > 1 ? sizes[longest[column]] : 0);
  }
  const Indices parents = tree.parents;
  const Indices lengths = tree.lengths;
  for (Index column = 0; column < size; ++column) {
    tree.parents[places[column]] = places[parents[column]];
    tree.lengths[places[column]] = lengths[column];
  }
  for (Index node = 0; node < size; ++node) {
    tree.columns[node] = places[tree.columns[node]];
    tree.order[tree.columns[node]] = node;
  }
}

// Row i of L is the subtree that joins i to its earlier neighbours. Count one at each
// of its leaves, and take one off where two paths meet and above i. A column's length
// is then the sum over its descendants (Gilbert, Ng and Peyton, SIAM J. Matrix Anal.
// Appl. 15, 1994).
Indices count_lengths(const EliminationTree& tree) {
  const Index size = tree.size();
  // These wrap around below zero, until they are summed.
  Indices counts(size + Size{1});
  Indices latest_leaf(size, kNone);
  Indices first_descendant(size + Size{1});
  std::iota(first_descendant.begin(), first_descendant.end(), 0);
  // The finished subtrees hang from their lowest unfinished ancestors.
  Indices above = first_descendant;
  const auto unfinished = [&](Index column) {
    while (above[column] != column) {
      column = above[column] = above[above[column]];
    }
    return column;
  };
  // The latest column that met each row, plus one.
  Indices met(size, 0);
  for (Index column = 0; column < size; ++column) {
    const Index first = first_descendant[column];
    const Index parent = tree.parents[column];
    counts[column] += first == column ? 1 : 0;
    tree.for_each_neighbour(column, [&](Index row) {
      if (row > column && std::exchange(met[row], column + 1) <= first) {
        ++counts[column];
        if (const Index leaf = std::exchange(latest_leaf[row], column); leaf != kNone) {
          --counts[unfinished(leaf)];
        }
      }
    });
    counts[parent] += counts[column] - 1;
    first_descendant[parent] = std::min(first_descendant[parent], first);
    above[column] = parent;
  }
  counts.pop_back();
  return counts;
}

} // namespace

EliminationTree::EliminationTree(const Graph& whole, Indices given)
    : graph(whole), order(std::move(given)), columns(inverse_of(order)),
      lengths(order.size()) {
  require(order.size() == graph.size(), "An order must hold each node once.");
  parents = find_parents(*this);
  postorder(*this);
  lengths = count_lengths(*this);
  postorder(*this);
  for (const double length : lengths) {
    entries += length;
    work += length * length;
  }
}

} // namespace jdsvds

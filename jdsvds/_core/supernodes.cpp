#include "supernodes.hpp"

namespace jdsvds {
namespace {

// A supernode may store this share of zeros, and this many more, which cost less than
// handling another would (Ashcraft and Grimes, ACM Trans. Math. Softw. 15, 1989).
constexpr double kZeroShare = 0.04;
constexpr double kFreeZeros = 16;
// The kernels take so many columns at once.
constexpr Index kGrain = 4;

// Return the end of the run of columns that have exactly the rows of this one.
Index end_of_run(const EliminationTree& tree, Index column) {
  while (column + 1 < tree.size() && tree.parents[column] == column + 1 &&
         tree.lengths[column] == tree.lengths[column + 1] + 1) {
    ++column;
  }
  return column + 1;
}

// Return the end of the supernode that begins at a column.
Index end_of_supernode(const EliminationTree& tree, Index first) {
  Index end = first;
  double nonzeros = 0;
  while (end == first || (end < tree.size() && tree.parents[end - 1] == end)) {
    const Index further = end_of_run(tree, end);
    for (Index column = end; column < further; ++column) {
      nonzeros += tree.lengths[column];
    }
    const double width = further - first;
    const double stored = width * (tree.lengths[further - 1] + (width - 1) / 2);
    if (stored - nonzeros > kFreeZeros + kZeroShare * stored) {
      break;
    }
    end = further;
  }
  return end;
}

// Return the supernode of each column, and then their number.
Indices owners_of(const std::vector<Supernode>& nodes, Index size) {
  Indices owners(size + Size{1}, static_cast<Index>(nodes.size()));
  for (Index index = 0; index < nodes.size(); ++index) {
    std::fill_n(&owners[nodes[index].first], nodes[index].width, index);
  }
  return owners;
}

// Each row climbs the tree from its entries, which leaves every list sorted.
void list_rows(const EliminationTree& tree, const std::vector<Supernode>& nodes,
               Indices& rows) {
  struct Climb {
    Index parent;
    Index latest_row;
    Size next;
  };
  const Indices owners = owners_of(nodes, tree.size());
  std::vector<Climb> climbs;
  climbs.reserve(nodes.size());
  for (const Supernode& node : nodes) {
    const Index parent = owners[tree.parents[node.first + node.width - 1]];
    climbs.push_back({parent, kNone, node.row_start});
  }
  for (Index row = 0; row < tree.size(); ++row) {
    const auto add = [&](Index node) {
      rows[climbs[node].next++] = climbs[node].latest_row = row;
    };
    add(owners[row]);
    tree.for_each_neighbour(row, [&](Index column) {
      for (Index node = owners[std::min(column, row)]; climbs[node].latest_row != row;
           node = climbs[node].parent) {
        add(node);
      }
    });
  }
}

} // namespace

Partition::Partition(const EliminationTree& tree) {
  for (Index first = 0; first < tree.size();) {
    const Index end = end_of_supernode(tree, first);
    const Index below = tree.lengths[end - 1] - 1;
    uncut.push_back({first, end - first, end - first + below, kNone, rows, 0});
    for (Size panels = (end - first - 1) / kWidestPanel + 1; panels > 0; --panels) {
      const Size even = ((end - first - 1) / panels / kGrain + 1) * kGrain;
      const auto width = static_cast<Index>(std::min<Size>(even, end - first));
      const Index height = end - first + below;
      nodes.push_back({first, width, height, kNone, rows, values});
      first += width;
      rows += height;
      values += Size{width} * height;
    }
  }
}

Supernodes::Supernodes(const EliminationTree& tree)
    : order(tree.order), columns(tree.columns) {
  Partition partition(tree);
  nodes = std::move(partition.nodes);
  values = partition.values;
  rows.resize(partition.rows);
  list_rows(tree, partition.uncut, rows);
  const Indices owners = owners_of(nodes, size());
  for (const Supernode& whole : partition.uncut) {
    const Index last = owners[whole.first + whole.width - 1];
    for (Index panel = owners[whole.first]; panel < last; ++panel) {
      const Supernode& next = nodes[panel + 1];
      std::copy_n(&rows[next.row_start - next.height], next.height,
                  &rows[next.row_start]);
    }
  }
  for (Supernode& node : nodes) {
    tallest = std::max<Size>(tallest, node.height);
    node.parent = owners[node.height > node.width ? rows_of(node)[node.width] : size()];
  }

  updates = Lists<Update>::grouped(nodes.size(), [&](const auto& add) {
    for (Index source = 0; source < nodes.size(); ++source) {
      const auto own = rows_of(nodes[source]);
      for (Index row = nodes[source].width; row < own.size(); ++row) {
        if (owners[own[row]] != owners[own[row - 1]]) {
          add(owners[own[row]], Update{source, row});
        }
      }
    }
  });
}

std::vector<Subtree> Supernodes::subtrees(double (*cost)(const Supernode&),
                                          double share) const {
  std::vector<Subtree> all(nodes.size() + 1, {kNone, kNone, 0});
  for (Index root = 0; root < nodes.size(); ++root) {
    Subtree& own = all[root];
    own = {std::min(own.first, root), root, own.cost + cost(nodes[root])};
    Subtree& above = all[nodes[root].parent];
    above = {std::min(above.first, own.first), kNone, above.cost + own.cost};
  }
  const double most = share * all.back().cost;
  all.back().cost = std::numeric_limits<double>::infinity();
  std::vector<Subtree> largest;
  for (Index root = 0; root < nodes.size(); ++root) {
    if (all[root].cost <= most && all[nodes[root].parent].cost > most) {
      largest.push_back(all[root]);
    }
  }
  return largest;
}

} // namespace jdsvds

#include "separator.hpp"

#include <array>
#include <numeric>
#include <queue>
#include <utility>

namespace jdsvds {
namespace {

// A graph is not coarsened below so many nodes, nor if that keeps this share of them.
constexpr Index kCoarsest = 100;
constexpr double kStalled = 0.9;
// The coarsest graph is cut from so many nodes, and the best cut is kept.
constexpr Index kTrials = 6;
// The share of the weight that one side may have.
constexpr double kLargestSide = 0.65;
// A pass ends after so many moves without a gain, and refinement after so many passes.
constexpr Size kIdleMoves = 300;
constexpr int kMostPasses = 10;

class Bisection {
public:
  Bisection(const Graph& graph, std::vector<Side> sides)
      : graph_(&graph), sides_(std::move(sides)), gains_(sides_.size()) {
    for (Index node = 0; node < graph.size(); ++node) {
      weights_[sides_[node]] += graph.weights[node];
    }
  }

  [[nodiscard]] const std::vector<Side>& sides() const { return sides_; }

  // The separator's weight for each pair of nodes that it parts.
  [[nodiscard]] double cost() const {
    const auto [left, right, separator] = weights_;
    return (separator + 1) / ((left + 1) * (right + 1));
  }

  void refine() {
    Side side = weights_[kLeft] < weights_[kRight] ? kLeft : kRight;
    for (int pass = 0, idle = 0; pass < kMostPasses && idle < 2; ++pass) {
      idle = push_towards(side) ? 0 : idle + 1;
      side = opposite(side);
    }
  }

private:
  using Candidate = std::pair<std::int64_t, Index>;

  static Side opposite(Side side) { return side == kLeft ? kRight : kLeft; }

  // Move nodes of the separator to one side, the most gainful first and even at a loss,
  // and go back to the best state (Fiduccia and Mattheyses, 19th Design Automation
  // Conference, 1982). Tell whether that is a new one.
  bool push_towards(Side side) {
    const Side far = opposite(side);
    candidates_ = {};
    for (Index node = 0; node < graph_->size(); ++node) {
      if (sides_[node] == kSeparator) {
        offer(node, far);
      }
    }
    const double most = kLargestSide * (weights_[0] + weights_[1] + weights_[2]);
    const Size patience = std::min(kIdleMoves, 2 * candidates_.size());
    double best = cost();
    bool has_gained = false;
    moves_.clear();
    for (Size idle = 0; idle < patience && !candidates_.empty();) {
      const auto [gain, node] = candidates_.top();
      candidates_.pop();
      if (sides_[node] != kSeparator || gain != gains_[node] ||
          weights_[side] + graph_->weights[node] > most) {
        continue;
      }
      release(node, side);
      ++idle;
      if (cost() < best) {
        best = cost();
        idle = 0;
        has_gained = true;
        moves_.clear();
      }
    }
    for (; !moves_.empty(); moves_.pop_back()) {
      place(moves_.back().first, moves_.back().second);
    }
    return has_gained;
  }

  void offer(Index node, Side far) {
    std::int64_t gain = graph_->weights[node];
    for (const Index other : graph_->neighbours[node]) {
      gain -= sides_[other] == far ? graph_->weights[other] : 0;
    }
    gains_[node] = gain;
    candidates_.emplace(gain, node);
  }

  // Its neighbours on the far side must take its place.
  void release(Index node, Side side) {
    const Side far = opposite(side);
    moves_.emplace_back(node, place(node, side));
    for (const Index pulled : graph_->neighbours[node]) {
      if (sides_[pulled] != far) {
        continue;
      }
      moves_.emplace_back(pulled, place(pulled, kSeparator));
      offer(pulled, far);
      for (const Index other : graph_->neighbours[pulled]) {
        if (sides_[other] == kSeparator) {
          gains_[other] += graph_->weights[pulled];
          candidates_.emplace(gains_[other], other);
        }
      }
    }
  }

  // Return the side that it had.
  Side place(Index node, Side side) {
    weights_[sides_[node]] -= graph_->weights[node];
    weights_[side] += graph_->weights[node];
    return std::exchange(sides_[node], side);
  }

  const Graph* graph_;
  std::vector<Side> sides_;
  std::array<double, 3> weights_{};
  std::vector<std::int64_t> gains_;
  std::priority_queue<Candidate> candidates_;
  std::vector<std::pair<Index, Side>> moves_;
};

// Grow the left side breadth first, until it is as heavy as the right.
std::vector<Side> grown_from(const Graph& graph, Index seed) {
  std::vector<Side> sides(graph.size(), kRight);
  Indices reached;
  Size left = 0;
  Size right = graph.total_weight();
  const auto reach = [&](Index node) {
    if (sides[node] == kRight) {
      sides[node] = kSeparator;
      right -= graph.weights[node];
      reached.push_back(node);
    }
  };
  for (Size next = 0; left < right; ++next) {
    // A component may run out first.
    for (; next == reached.size(); seed = (seed + 1) % graph.size()) {
      reach(seed);
    }
    const Index node = reached[next];
    sides[node] = kLeft;
    left += graph.weights[node];
    for (const Index other : graph.neighbours[node]) {
      reach(other);
    }
  }
  return sides;
}

std::vector<Side> separate_coarsest(const Graph& graph) {
  std::vector<Side> best;
  double least = std::numeric_limits<double>::infinity();
  for (Size trial = 0; trial < kTrials; ++trial) {
    const auto seed = static_cast<Index>(trial * graph.size() / kTrials);
    Bisection bisection(graph, grown_from(graph, seed));
    bisection.refine();
    if (bisection.cost() < least) {
      least = bisection.cost();
      best = bisection.sides();
    }
  }
  return best;
}

// Return the free neighbour that is most strongly joined to a node, or else that node.
Index partner_of(const Graph& graph, const Indices& labels, Index node, Size heaviest) {
  Index partner = node;
  float strongest = 0;
  const Range edges = graph.neighbours.range(node);
  for (Size edge = edges.begin; edge < edges.end; ++edge) {
    const Index other = graph.neighbours.items[edge];
    if (labels[other] != kNone ||
        graph.weights[node] + graph.weights[other] > heaviest) {
      continue;
    }
    const Index joining = graph.edge_weights.empty() ? 1 : graph.edge_weights[edge];
    const float strength =
        static_cast<float>(joining) / static_cast<float>(graph.weights[other]);
    if (strength > strongest) {
      strongest = strength;
      partner = other;
    }
  }
  return partner;
}

// Label the nodes in pairs, and return the number of labels.
Index match(const Graph& graph, Indices& labels) {
  const Size heaviest = 2 * graph.total_weight() / kCoarsest;
  labels.assign(graph.size(), kNone);
  Index count = 0;
  for (Index node = 0; node < graph.size(); ++node) {
    if (labels[node] == kNone) {
      labels[partner_of(graph, labels, node, heaviest)] = count;
      labels[node] = count++;
    }
  }
  return count;
}

} // namespace

std::vector<Side> separate(const Graph& graph) {
  if (graph.size() == 0) {
    return {};
  }
  Indices labels;
  const Index count = graph.size() > kCoarsest ? match(graph, labels) : graph.size();
  if (count > kStalled * graph.size()) {
    return separate_coarsest(graph);
  }
  const std::vector<Side> coarse = separate(contracted(graph, labels, count, true));
  std::vector<Side> sides(graph.size());
  for (Index node = 0; node < graph.size(); ++node) {
    sides[node] = coarse[labels[node]];
  }
  Bisection bisection(graph, std::move(sides));
  bisection.refine();
  return bisection.sides();
}

} // namespace jdsvds

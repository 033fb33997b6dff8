#include "minimum_degree.hpp"

#include <bit>
#include <cmath>
#include <utility>

namespace jdsvds {
namespace {

// A dissection halves its parts, so it cannot need more.
constexpr Index kStages = 64;
// Scores are roots of the fill, which keeps the queue short, in steps this fine.
constexpr Size kScoreSteps = 2;
// Once a clique holds this share of the variables, their order hardly matters.
constexpr double kNearlyFull = 0.9;
// Neighbours within one clique are joined already. Full credit for that would keep
// picking from the largest clique, which takes ten times as long and gains little.
constexpr float kCliqueCredit = 0.8F;
// Handling a variable of the clique takes as long as reading so many entries.
constexpr Size kVariableVisits = 12;

} // namespace

MinimumDegree::MinimumDegree(const ReducedGraph& reduced, const Indices& stages)
    : reduced_(reduced), nodes_(reduced.graph().size()),
      lists_(reduced.graph().neighbours.items), weights_(nodes_.size()),
      outside_(nodes_.size(), 1), marks_(nodes_.size()) {
  const Graph& graph = reduced.graph();
  const Index variables = reduced.variables();
  const auto is_stage = [](Index stage) { return stage < kStages; };
  require(stages.size() == variables &&
              std::all_of(stages.begin(), stages.end(), is_stage),
          "Each variable needs a stage, of which there are at most 64.");
  for (Index index = 0; index < graph.size(); ++index) {
    Node& node = nodes_[index];
    node.start = graph.neighbours.starts[index];
    node.length = static_cast<Index>(graph.neighbours[index].size());
    node.last = index;
    const auto own = list(node);
    if (variables < graph.size()) {
      const auto is_clique = [&](Index other) { return other >= variables; };
      node.elements = static_cast<Index>(
          std::partition(own.begin(), own.end(), is_clique) - own.begin());
    }
    for (const Index other : own.subspan(node.elements)) {
      node.degree += graph.weights[other];
    }
    if (index < variables) {
      node.stage = stages[index];
      weights_[index] = static_cast<std::int32_t>(graph.weights[index]);
      remaining_ += graph.weights[index];
    }
  }
  total_weight_ = remaining_;
  for (Index variable = 0; variable < variables; ++variable) {
    Node& node = nodes_[variable];
    Size degree = node.degree;
    for (const Index element : list(node).first(node.elements)) {
      degree += nodes_[element].degree - weight(variable);
    }
    node.degree = static_cast<Index>(std::min(degree, remaining_ - weight(variable)));
    set_score(variable, 0);
  }
  by_stage_ = members_of(stages, kStages);
  queue_.assign(kScoreSteps * total_weight_ + 1, kNone);
  by_hash_.assign(2 * std::bit_ceil(Size{variables}), kNone);
}

void MinimumDegree::advance(Size most_visits) {
  while (!has_ended() && visits_ < most_visits) {
    eliminate(next_pivot());
  }
}

Indices MinimumDegree::order() const {
  require(has_ended(), "The ordering has not ended.");
  Indices order;
  order.reserve(reduced_.variables());
  for (const Index pivot : pivots_) {
    for (Index node = pivot; node != kNone; node = nodes_[node].follower) {
      order.push_back(node);
    }
  }
  return reduced_.expanded(order);
}

// The fill is shared by the root of the weight: on meshes the whole favours heavy
// variables too much. In all, that leaves a third less work than degrees alone.
void MinimumDegree::set_score(Index variable, Size clique) {
  Node& node = nodes_[variable];
  const auto degree = static_cast<float>(node.degree);
  const auto joined = std::min(static_cast<float>(clique), degree);
  const float fill = (degree * degree - kCliqueCredit * joined * joined) /
                     std::sqrt(static_cast<float>(weight(variable)));
  const auto score = static_cast<Size>(kScoreSteps * std::sqrt(fill));
  node.score = static_cast<Index>(std::min(score, kScoreSteps * total_weight_));
}

void MinimumDegree::enqueue(Index variable) {
  Node& node = nodes_[variable];
  if (node.stage >= stages_begun_) {
    return;
  }
  node.previous = kNone;
  node.next = std::exchange(queue_[node.score], variable);
  if (node.next != kNone) {
    nodes_[node.next].previous = variable;
  }
  least_score_ = std::min(least_score_, node.score);
  ++queued_;
}

void MinimumDegree::dequeue(Index variable) {
  const Node& node = nodes_[variable];
  if (node.stage >= stages_begun_) {
    return;
  }
  (node.previous == kNone ? queue_[node.score] : nodes_[node.previous].next) =
      node.next;
  if (node.next != kNone) {
    nodes_[node.next].previous = node.previous;
  }
  --queued_;
}

Index MinimumDegree::next_pivot() {
  while (queued_ == 0) {
    for (const Index variable : by_stage_[stages_begun_++]) {
      if (weights_[variable] > 0) {
        enqueue(variable);
      }
    }
  }
  while (queue_[least_score_] == kNone) {
    ++least_score_;
  }
  const Index pivot = queue_[least_score_];
  dequeue(pivot);
  return pivot;
}

void MinimumDegree::eliminate(Index pivot) {
  pivots_.push_back(pivot);
  clock_ += total_weight_ + 1;
  gather_clique(pivot);
  measure_elements();
  for (const Index variable : clique_) {
    update(variable, pivot);
  }
  merge_twins();
  become_element(pivot);
  if (static_cast<double>(clique_weight_) >
      kNearlyFull * static_cast<double>(remaining_)) {
    take_the_rest();
  }
}

// Collect the pivot's neighbours. It absorbs its elements, which lie within those.
void MinimumDegree::gather_clique(Index pivot) {
  clique_.clear();
  clique_weight_ = 0;
  weights_[pivot] = -weights_[pivot];
  const auto gather = [&](std::span<const Index> variables) {
    visits_ += variables.size();
    for (const Index variable : variables) {
      if (weights_[variable] > 0) {
        clique_weight_ += weight(variable);
        weights_[variable] = -weights_[variable];
        clique_.push_back(variable);
        dequeue(variable);
      }
    }
  };
  const Node& node = nodes_[pivot];
  for (const Index element : list(node).first(node.elements)) {
    if (std::exchange(outside_[element], 0) != 0) {
      gather(list(nodes_[element]));
    }
  }
  gather(list(node).subspan(node.elements));
}

void MinimumDegree::measure_elements() {
  const Size now = clock_;
  for (const Index variable : clique_) {
    const Node& node = nodes_[variable];
    const Size own = weight(variable);
    for (const Index element : list(node).first(node.elements)) {
      Size& outside = outside_[element];
      if (outside >= now) {
        outside -= own;
      } else if (outside != 0) {
        outside = now + nodes_[element].degree - own;
      }
    }
    visits_ += kVariableVisits + node.elements + node.length;
  }
}

// Drop from a variable's list what the clique covers, and bound the weight of the rest.
void MinimumDegree::update(Index variable, Index pivot) {
  Node& node = nodes_[variable];
  const auto own = list(node);
  const Size now = clock_;
  Size kept = 0;
  Size beyond = 0;
  Size hash = 0;
  for (const Index element : own.first(node.elements)) {
    if (outside_[element] > now) {
      beyond += outside_[element] - now;
      hash += element;
      own[kept++] = element;
    } else {
      outside_[element] = 0;
    }
  }
  const Size elements = kept;
  for (const Index other : own.subspan(node.elements)) {
    // Without a branch, which could not be predicted.
    const auto its = static_cast<Size>(std::max(weights_[other], 0));
    const auto stays = static_cast<Size>(its != 0);
    beyond += its;
    hash += stays * other;
    own[kept] = other;
    kept += stays;
  }
  if (kept == 0 && node.stage == nodes_[pivot].stage) {
    clique_weight_ -= weight(variable);
    attach(variable, pivot);
    return;
  }
  // There is room, since the pivot or one of its elements has left the list.
  own[kept] = own[elements];
  own[elements] = own[0];
  own[0] = pivot;
  node.elements = static_cast<Index>(elements + 1);
  node.length = static_cast<Index>(kept + 1);
  node.degree = static_cast<Index>(std::min<Size>(node.degree, beyond));
  node.score = static_cast<Index>(hash & (2 * std::bit_ceil(clique_.size()) - 1));
  node.previous = static_cast<Index>(hash);
  node.next = std::exchange(by_hash_[node.score], variable);
}

// Variables with the same list stay alike to the end, so one can stand for them all.
void MinimumDegree::merge_twins() {
  for (const Index variable : clique_) {
    if (weights_[variable] == 0) {
      continue;
    }
    for (Index first = std::exchange(by_hash_[nodes_[variable].score], kNone);
         first != kNone; first = nodes_[first].next) {
      for (Index* link = &nodes_[first].next; *link != kNone;) {
        if (are_twins(first, *link)) {
          attach(*link, first);
          *link = nodes_[*link].next;
        } else {
          link = &nodes_[*link].next;
        }
      }
    }
  }
}

bool MinimumDegree::are_twins(Index one, Index other) {
  const Node& first = nodes_[one];
  const Node& second = nodes_[other];
  ++visits_;
  if (first.previous != second.previous || first.length != second.length ||
      first.stage != second.stage) {
    return false;
  }
  ++mark_;
  for (const Index entry : list(first)) {
    marks_[entry] = mark_;
  }
  const auto entries = list(second);
  visits_ += entries.size();
  return std::all_of(entries.begin(), entries.end(),
                     [&](Index entry) { return marks_[entry] == mark_; });
}

void MinimumDegree::attach(Index variable, Index leader) {
  weights_[leader] += std::exchange(weights_[variable], 0);
  nodes_[nodes_[leader].last].follower = variable;
  nodes_[leader].last = nodes_[variable].last;
}

void MinimumDegree::become_element(Index pivot) {
  const Size width = weight(pivot);
  remaining_ -= width;
  weights_[pivot] = 0;
  const Size start = lists_.size();
  for (const Index variable : clique_) {
    if (weights_[variable] != 0) {
      weights_[variable] = -weights_[variable];
      Node& node = nodes_[variable];
      const Size others = clique_weight_ - weight(variable);
      node.degree = static_cast<Index>(
          std::min(node.degree + others, remaining_ - weight(variable)));
      set_score(variable, others);
      enqueue(variable);
      lists_.push_back(variable);
    }
  }
  Node& element = nodes_[pivot];
  element.start = start;
  element.length = static_cast<Index>(lists_.size() - start);
  element.degree = static_cast<Index>(clique_weight_);
  note_fill(static_cast<double>(width), static_cast<double>(clique_weight_));
}

// The clique will be a full triangle of L, whatever the later pivots are.
void MinimumDegree::note_fill(double width, double below) {
  const auto triangle = [](double side) { return side * (side + 1) / 2; };
  const auto pyramid = [&](double side) { return triangle(side) * (2 * side + 1) / 3; };
  least_entries_ = std::max(least_entries_, entries_ + triangle(width + below));
  least_work_ = std::max(least_work_, work_ + pyramid(width + below));
  entries_ += triangle(width + below) - triangle(below);
  work_ += pyramid(width + below) - pyramid(below);
}

void MinimumDegree::take_the_rest() {
  const auto first = static_cast<std::ptrdiff_t>(pivots_.size());
  for (const Index variable : by_stage_.items) {
    if (weights_[variable] > 0) {
      pivots_.push_back(variable);
    }
  }
  std::stable_sort(pivots_.begin() + first, pivots_.end(), [&](Index one, Index other) {
    return nodes_[one].degree < nodes_[other].degree;
  });
  remaining_ = 0;
}

} // namespace jdsvds

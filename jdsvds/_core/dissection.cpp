#include "dissection.hpp"

#include <numeric>

#include "separator.hpp"

namespace jdsvds {

Dissection::Dissection(const ReducedGraph& reduced) : cut_of_(reduced.graph().size()) {
  require(reduced.variables() == cut_of_.size(), "Cliques cannot be dissected.");
  Indices nodes(cut_of_.size());
  std::iota(nodes.begin(), nodes.end(), 0);
  parts_.push_back({reduced.graph(), std::move(nodes)});
}

void Dissection::cut(Team& team, Size smallest) {
  std::erase_if(parts_,
                [&](const Part& part) { return part.nodes.size() <= smallest; });
  ++cuts_;
  std::vector<Part> halves(2 * parts_.size());
  std::atomic<Size> separated{0};
  const auto halve = [&](Size index) {
    const Part part = std::move(parts_[index]);
    const std::vector<Side> sides = separate(part.graph);
    for (const Side side : {kLeft, kRight}) {
      Part& half = halves[2 * index + side];
      Indices labels(sides.size(), kNone);
      for (Index node = 0; node < sides.size(); ++node) {
        if (sides[node] == side) {
          labels[node] = static_cast<Index>(half.nodes.size());
          half.nodes.push_back(part.nodes[node]);
        }
      }
      half.graph =
          contracted(part.graph, labels, static_cast<Index>(half.nodes.size()));
    }
    for (Index node = 0; node < sides.size(); ++node) {
      if (sides[node] == kSeparator) {
        cut_of_[part.nodes[node]] = cuts_;
        separated += part.graph.weights[node];
      }
    }
  };
  std::atomic<Size> next{0};
  std::atomic<bool> has_failed{false};
  team.for_each(team.parts_for(parts_.size(), 1), [&](Size /*part*/) {
    try {
      for (Size index = next++; index < parts_.size(); index = next++) {
        halve(index);
      }
    } catch (const std::bad_alloc&) {
      has_failed = true;
    }
  });
  parts_ = std::move(halves);
  separated_ = separated;
  if (has_failed) {
    parts_.clear();
    throw std::bad_alloc();
  }
}

Indices Dissection::stages() const {
  Indices stages = cut_of_;
  for (Index& stage : stages) {
    stage = stage == 0 ? 0 : cuts_ + 1 - stage;
  }
  return stages;
}

} // namespace jdsvds

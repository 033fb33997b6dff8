// Nested dissection (George, SIAM J. Numer. Anal. 10, 1973), as stages for minimum
// degree, which then orders each part with its surroundings in view (Liu, SIAM J. Sci.
// Stat. Comput. 10, 1989).
#pragma once

#include "graph.hpp"
#include "team.hpp"

namespace jdsvds {

class Dissection {
public:
  // The graph must outlive this.
  explicit Dissection(const ReducedGraph& reduced);

  // Cut each part in two, unless it has at most so many nodes.
  void cut(Team& team, Size smallest);

  // The weight of the separators of the latest cuts.
  [[nodiscard]] Size separated() const { return separated_; }
  // Return zero for the parts, and then a stage for each cut, from the last to the
  // first.
  [[nodiscard]] Indices stages() const;

private:
  struct Part {
    Graph graph;
    Indices nodes;
  };

  std::vector<Part> parts_;
  // The cut in whose separator each node lies, counted from one.
  Indices cut_of_;
  Index cuts_ = 0;
  Size separated_ = 0;
};

} // namespace jdsvds

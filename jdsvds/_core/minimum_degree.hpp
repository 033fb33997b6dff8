// Approximate minimum degree (Amestoy, Davis and Duff, SIAM J. Matrix Anal. Appl. 17,
// 1996). The degrees go into the estimate of mean fill of Rothberg and Eisenstat (the
// same journal, 19, 1998), by which the pivots are chosen.
#pragma once

#include "graph.hpp"

namespace jdsvds {

// The elimination runs on a quotient graph. A pivot becomes an element, which stands
// for the clique of its neighbours; the nodes that are left are variables.
class MinimumDegree {
public:
  // The variables of one stage come before any of the next. The graph must outlive
  // this.
  MinimumDegree(const ReducedGraph& reduced, const Indices& stages);

  // Go on until so many entries of lists have been read in all, or to the end.
  void advance(Size most_visits);

  [[nodiscard]] bool has_ended() const { return remaining_ == 0; }
  [[nodiscard]] Size visits() const { return visits_; }
  // What L will have at least: entries, and the sum of its columns' squared lengths.
  [[nodiscard]] double least_entries() const { return least_entries_; }
  [[nodiscard]] double least_work() const { return least_work_; }
  [[nodiscard]] Indices order() const;

private:
  struct Node {
    // A variable lists its elements and then its variables. An element lists variables.
    Size start = 0;
    Index elements = 0;
    Index length = 0;
    // A bound on the weight of a variable's neighbours, or the weight of an element.
    Index degree = 0;
    Index stage = 0;
    // A variable's place in the queue. In the clique: its bucket, chain and hash.
    Index score = 0;
    Index next = kNone;
    Index previous = kNone;
    // The chain of variables that are eliminated right after this one, and its end.
    Index follower = kNone;
    Index last = kNone;
  };

  [[nodiscard]] std::span<Index> list(const Node& node) {
    return std::span(lists_).subspan(node.start, node.length);
  }
  [[nodiscard]] Size weight(Index node) const {
    return static_cast<Size>(std::abs(weights_[node]));
  }

  void set_score(Index variable, Size clique);
  void enqueue(Index variable);
  void dequeue(Index variable);
  Index next_pivot();

  void eliminate(Index pivot);
  void gather_clique(Index pivot);
  void measure_elements();
  void update(Index variable, Index pivot);
  void merge_twins();
  bool are_twins(Index one, Index other);
  void attach(Index variable, Index leader);
  void become_element(Index pivot);
  void note_fill(double width, double below);
  void take_the_rest();

  const ReducedGraph& reduced_;
  std::vector<Node> nodes_;
  Indices lists_;
  // Zero for all but the variables, and negated for those in the pivot's clique.
  std::vector<std::int32_t> weights_;
  // For an element that meets the clique, `clock_` plus its weight outside the clique.
  // Zero once another has absorbed it.
  std::vector<Size> outside_;
  Size clock_ = 1;

  Lists<Index> by_stage_;
  Index stages_begun_ = 0;
  Indices queue_;
  Size queued_ = 0;
  Index least_score_ = 0;

  Indices clique_;
  Size clique_weight_ = 0;
  // The clique's variables by the sums of their lists.
  Indices by_hash_;
  std::vector<Size> marks_;
  Size mark_ = 0;

  Indices pivots_;
  Size total_weight_ = 0;
  Size remaining_ = 0;
  Size visits_ = 0;
  double entries_ = 0;
  double work_ = 0;
  double least_entries_ = 0;
  double least_work_ = 0;
};

} // namespace jdsvds

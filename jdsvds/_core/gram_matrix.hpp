// A^H A as a sparse matrix, row by row (Gustavson, ACM Trans. Math. Softw. 4, 1978).
#pragma once

#include "graph.hpp"
#include "team.hpp"

namespace jdsvds {

// The result is CSR. Each row begins with its diagonal entry, and is not sorted.
class GramMatrix {
public:
  // The arrays of A, which is CSR, must outlive this.
  GramMatrix(const Pattern& pattern, Team& team);

  [[nodiscard]] const Indices& starts() const { return starts_; }
  template <class Scalar>
  void fill(Team& team, std::span<const Scalar> entries, std::span<Index> indices,
            std::span<Scalar> values) const;

private:
  struct Entry {
    Index row;
    Index place;
  };
  template <class Scalar> class Accumulator;

  Pattern pattern_;
  Lists<Entry> columns_;
  // Each thread's rows of the result.
  std::vector<Range> shares_;
  Indices starts_;
};

} // namespace jdsvds

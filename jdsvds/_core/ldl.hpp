// L D L^H of a sparse Hermitian matrix, left-looking and without pivoting (Ng and
// Peyton, SIAM J. Sci. Comput. 14, 1993). Its bits do not depend on the threads.
#pragma once

#include <atomic>

#include "buffer.hpp"
#include "panel.hpp"
#include "supernodes.hpp"
#include "team.hpp"

namespace jdsvds {

class Ldl {
public:
  // The layout must outlive this.
  Ldl(const Supernodes& layout, Dtype dtype);

  // Go on factorising a CSR matrix, which has no entry outside the layout, to its end
  // or a `Deadline`. Tell whether it has ended.
  bool advance(Team& team, const Pattern& pattern, ConstVector entries, Gemm gemm);

  // Return the largest row sum of |L| |D| |L^H|, to which rounding errors are relative
  // (Higham, Accuracy and Stability of Numerical Algorithms, 2002, theorem 9.3).
  [[nodiscard]] double growth() const;

  [[nodiscard]] const Supernodes& layout() const { return layout_; }
  [[nodiscard]] Dtype dtype() const { return dtype_; }
  [[nodiscard]] ConstVector pivots() const {
    require(next_task_ >= tasks_.size(), "The factorisation has not ended.");
    return pivots_;
  }
  // What lies on and above the diagonal has no meaning.
  template <class Scalar>
  [[nodiscard]] Panel<Scalar> panel(const Supernode& node) const {
    return {static_cast<Scalar*>(values_) + node.value_start, node.height};
  }

private:
  template <class Scalar> class Worker;
  template <class Scalar>
  void advance_as(Team& team, const Pattern& pattern, ConstVector entries, Gemm gemm);
  template <class Scalar> [[nodiscard]] double growth_as() const;

  const Supernodes& layout_;
  Dtype dtype_;
  Buffer memory_;
  void* values_;
  std::vector<double> pivots_;
  // Runs of supernodes. One needs only earlier ones, so a wait for those must end.
  std::vector<Range> tasks_;
  Size work_ = 0;
  std::atomic<Size> next_task_{0};
  std::vector<std::atomic<bool>> is_done_;
  std::atomic<bool> has_stray_entry_{false};
};

} // namespace jdsvds

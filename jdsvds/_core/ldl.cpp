#include "ldl.hpp"

#include <bit>
#include <cmath>
#include <numeric>
#include <thread>

#include "deadline.hpp"

namespace jdsvds {
namespace {

// With fewer multiplications than this each, threads do not pay.
constexpr Size kWorkPerThread = 2'000'000;
// Subtrees are tasks if they have at most this share of the work, and this much of it.
constexpr double kTaskShare = 1.0 / 64;
constexpr double kLongestTask = 2e8;
// A pause drains the pipeline of large panels, so it comes only after so many slices.
constexpr int kSlices = 10;
// An update is scattered so many rows at a time, which stay in the cache.
constexpr Size kScatteredRows = 384;

// The multiplications that a supernode causes, and the worth of handling it in those.
double work_of(const Supernode& node) {
  return (node.width + 4.0) * node.height * (node.height + 16.0) + 2000;
}

double magnitude(double x) { return std::abs(x); }
double magnitude(Complex x) { return std::sqrt(std::norm(x)); }

} // namespace

template <class Scalar> class Ldl::Worker {
public:
  Worker(Ldl& ldl, const Pattern& pattern, ConstVector entries, Gemm gemm)
      : ldl_(ldl), layout_(ldl.layout_), pattern_(pattern),
        entries_(std::bit_cast<const Scalar*>(entries.data())), gemm_(gemm),
        places_(layout_.size()), targets_(layout_.tallest) {
    const Size widest = std::min(kWidestPanel, layout_.tallest);
    weights_ = memory_.take<Scalar>(widest * (widest + kScatteredRows)).data();
    product_ = weights_ + widest * widest;
  }

  void factorize(Size index) {
    const Supernode& node = layout_.nodes[index];
    assemble(node);
    for (const Update update : layout_.updates[index]) {
      while (!ldl_.is_done_[update.source].load(std::memory_order_acquire)) {
        std::this_thread::yield();
      }
      apply(layout_.nodes[update.source], update.row, node);
    }
    Kernels::factorize(gemm_, ldl_.panel<Scalar>(node), node.height, node.width,
                       &ldl_.pivots_[node.first], weights_);
    ldl_.is_done_[index].store(true, std::memory_order_release);
  }

private:
  using Kernels = PanelKernels<Scalar>;

  void assemble(const Supernode& node) {
    const auto rows = layout_.rows_of(node);
    const Panel<Scalar> panel = ldl_.panel<Scalar>(node);
    std::fill_n(panel.data, Size{node.height} * node.width, Scalar{});
    for (Index place = 0; place < node.height; ++place) {
      places_[rows[place]] = place;
    }
    for (Index column = 0; column < node.width; ++column) {
      const Range entries = pattern_.entries(layout_.order[rows[column]]);
      for (Size entry = entries.begin; entry < entries.end; ++entry) {
        const Index row = layout_.columns[pattern_.indices()[entry]];
        if (row < rows[column]) {
          continue;
        }
        if (const Index place = places_[row];
            place < node.height && rows[place] == row) {
          panel(place, column) += conjugate(entries_[entry]);
        } else {
          ldl_.has_stray_entry_ = true;
        }
      }
    }
  }

  // Subtract what the source's rows from the first on contribute to the target.
  void apply(const Supernode& source, Size first, const Supernode& target) {
    const auto rows = layout_.rows_of(source).subspan(first);
    const Panel<Scalar> lower = ldl_.panel<Scalar>(source).from(first, 0);
    const Panel<Scalar> panel = ldl_.panel<Scalar>(target);
    Size columns = 0;
    for (Size row = 0; row < rows.size(); ++row) {
      targets_[row] = places_[rows[row]];
      columns += targets_[row] < target.width ? 1 : 0;
    }
    Kernels::weigh(lower, &ldl_.pivots_[source.first], columns, source.width, weights_);
    if (source.width == 1) {
      for (Size column = 0; column < columns; ++column) {
        Scalar* const totals = &panel(0, targets_[column]);
        const Scalar weight = weights_[column];
        for (Size row = column; row < rows.size(); ++row) {
          totals[targets_[row]] += times(weight, lower(row, 0));
        }
      }
    } else if (targets_[rows.size() - 1] - targets_[0] == rows.size() - 1) {
      Kernels::multiply(gemm_, lower, weights_, panel.from(targets_[0], targets_[0]),
                        rows.size(), columns, source.width, true);
    } else {
      Range{0, rows.size()}.for_each_run(kScatteredRows, [&](Range run) {
        Kernels::multiply(gemm_, lower.from(run.begin, 0), weights_,
                          {product_, run.size()}, run.size(), columns, source.width,
                          false);
        scatter(run, columns, panel);
      });
    }
  }

  void scatter(Range run, Size columns, Panel<Scalar> panel) {
    for (Size column = 0; column < columns; ++column) {
      Scalar* const totals = &panel(0, targets_[column]);
      const Scalar* const terms = product_ + column * run.size();
#pragma GCC unroll 4
      for (Size row = std::max(column, run.begin); row < run.end; ++row) {
        totals[targets_[row]] += terms[row - run.begin];
      }
    }
  }

  Ldl& ldl_;
  const Supernodes& layout_;
  const Pattern& pattern_;
  const Scalar* entries_;
  Gemm gemm_;
  // The place in the current panel of each row of L, and of each row of an update.
  Indices places_;
  Indices targets_;
  Buffer memory_;
  Scalar* weights_;
  Scalar* product_;
};

Ldl::Ldl(const Supernodes& layout, Dtype dtype)
    : layout_(layout), dtype_(dtype),
      values_(memory_.take<std::byte>(layout.values * item_bytes(dtype)).data()),
      pivots_(layout.size()), is_done_(layout.nodes.size()) {
  require(is_double(dtype), "A factorisation needs double precision.");
  double total = 0;
  for (const Supernode& node : layout.nodes) {
    total += work_of(node);
  }
  work_ = static_cast<Size>(total);
  const double share = std::min(kTaskShare, kLongestTask / total);
  std::vector<Range> top;
  Size next = 0;
  const auto take_top = [&](Size end) {
    for (; next < end; ++next) {
      top.push_back({next, next + 1});
    }
  };
  double batch = 0;
  for (const Subtree& subtree : layout.subtrees(work_of, share)) {
    batch += subtree.cost;
    if (tasks_.empty() || next < subtree.first || batch > share * total) {
      take_top(subtree.first);
      tasks_.push_back({subtree.first, 0});
      batch = subtree.cost;
    }
    tasks_.back().end = next = subtree.root + Size{1};
  }
  take_top(layout.nodes.size());
  tasks_.insert(tasks_.end(), top.begin(), top.end());
}

bool Ldl::advance(Team& team, const Pattern& pattern, ConstVector entries, Gemm gemm) {
  require(pattern.size() == layout_.size() &&
              entries.size_bytes() == pattern.indices().size() * item_bytes(dtype_),
          "The matrix must have the layout's size, and a value for each index.");
  if (is_complex(dtype_)) {
    advance_as<Complex>(team, pattern, entries, gemm);
  } else {
    advance_as<double>(team, pattern, entries, gemm);
  }
  require(!has_stray_entry_, "The matrix has an entry outside the analysed pattern.");
  return next_task_ >= tasks_.size();
}

template <class Scalar>
void Ldl::advance_as(Team& team, const Pattern& pattern, ConstVector entries,
                     Gemm gemm) {
  std::vector<Worker<Scalar>> workers;
  const Size parts = team.parts_for(work_, kWorkPerThread);
  workers.reserve(parts);
  for (Size part = 0; part < parts; ++part) {
    workers.emplace_back(*this, pattern, entries, gemm);
  }
  const Deadline deadline(kSlices);
  team.for_each(parts, [&](Size part) {
    for (Size task = next_task_++; task < tasks_.size(); task = next_task_++) {
      for (Size node = tasks_[task].begin; node < tasks_[task].end; ++node) {
        workers[part].factorize(node);
      }
      if (deadline.has_passed()) {
        break;
      }
    }
  });
}

double Ldl::growth() const {
  return is_complex(dtype_) ? growth_as<Complex>() : growth_as<double>();
}

template <class Scalar> double Ldl::growth_as() const {
  const ConstVector diagonal = pivots();
  std::vector<double> sums(layout_.size());
  std::vector<double> sizes(layout_.tallest);
  std::vector<double> terms(layout_.tallest);
  for (const Supernode& node : layout_.nodes) {
    const Panel<Scalar> lower = panel<Scalar>(node);
    std::fill_n(terms.begin(), node.height, 0.0);
    for (Size column = 0; column < node.width; ++column) {
      const Range rows{column, node.height};
      for (Size row = rows.begin; row < rows.end; ++row) {
        sizes[row] = magnitude(lower(row, column));
      }
      sizes[column] = 1;
      const Vector own = rows.of(Vector(sizes));
      const double weight =
          std::abs(diagonal[node.first + column]) * std::reduce(own.begin(), own.end());
      for (Size row = rows.begin; row < rows.end; ++row) {
        terms[row] += weight * sizes[row];
      }
    }
    const auto rows = layout_.rows_of(node);
    for (Size row = 0; row < node.height; ++row) {
      sums[rows[row]] += terms[row];
    }
  }
  double largest = 0;
  for (const double sum : sums) {
    largest = std::isnan(sum) ? HUGE_VAL : std::max(largest, sum);
  }
  return largest;
}

} // namespace jdsvds

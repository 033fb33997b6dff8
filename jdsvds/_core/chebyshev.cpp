// Each thread takes its own groups of columns, so no number passes between the cores.
// A row of A gathers and scatters at once, and A^H A is added straight to its target.
#include "chebyshev.hpp"

#include "deadline.hpp"
#include "tile.hpp"
#include "vectors.hpp"

namespace jdsvds {
namespace {

// With fewer entries than this each, threads do not pay.
constexpr Size kEntriesPerThread = 4000;
// Rows of a group that outgrows the cache are fetched so many entries early.
constexpr Size kFetchAhead = 96;

// y = scale * y + weight * x
void blend(double scale, Vector y, double weight, ConstVector x) {
  for (Size index = 0; index < y.size(); ++index) {
    y[index] = scale * y[index] + weight * x[index];
  }
}

// y += scale * A^H A x, for one group.
template <class Matrix> struct GramSum {
  using Scalar = typename Matrix::Scalar;
  using Row = PackedTile<Scalar, kGroupColumns * sizeof(Scalar) / kPackBytes>;
  static constexpr Size kPitch = sizeof(Row) / sizeof(double);

  Matrix matrix;
  ConstVector x;
  Vector y;
  double scale;

  // The totals of long columns must be zero, and are left so.
  [[gnu::noinline]] void run(const Sparse& sparse, std::span<Row> totals) const {
    // A local copy stays in registers, whatever the stores may alias.
    const GramSum own = *this;
    const auto columns = sparse.long_columns();
    const Size fetched = x.size_bytes() > kCachedBytes ? matrix.indices.size() : 0;
    auto carries = sparse.carries();
    Size due = carries.empty() ? matrix.indices.size() : carries.front().entry;
    for (Size row = 0; row < own.matrix.rows; ++row) {
      Range entries = own.matrix.entries(row);
      const bool fetches = entries.end + kFetchAhead < fetched;
      const Row image = (entries.size() > kLongRow ? long_sum(entries, fetches)
                         : fetches                 ? own.sum<true>(entries)
                                                   : own.sum<false>(entries))
                            .times(own.scale);
      while (due < entries.end)
        [[unlikely]] {
          own.spread({entries.begin, due}, image);
          const Size number = carries.front().long_column;
          Row rest = Row::at(&y[columns[number] * kPitch]);
          rest.carry_into(totals[number]);
          rest.put(&y[columns[number] * kPitch]);
          entries.begin = due;
          carries = carries.subspan(1);
          due = carries.empty() ? matrix.indices.size() : carries.front().entry;
        }
      own.spread(entries, image);
    }
    for (Size number = 0; number < columns.size(); ++number) {
      add(columns[number], 1.0, std::exchange(totals[number], Row{}));
    }
  }

  template <bool Fetches>
  [[nodiscard, gnu::always_inline]] Row sum(Range entries) const {
    Row total{};
    for (Size entry = entries.begin; entry < entries.end; ++entry) {
      if constexpr (Fetches) {
        const Size ahead = matrix.indices[entry + kFetchAhead] * kPitch;
        __builtin_prefetch(&x[ahead]);
        __builtin_prefetch(&y[ahead]);
      }
      total.add(matrix.values[entry], Row::at(&x[matrix.indices[entry] * kPitch]));
    }
    return total;
  }

  [[nodiscard, gnu::noinline]] Row long_sum(Range entries, bool fetches) const {
    return in_halves(entries, [&](Range part) {
      return fetches ? sum<true>(part) : sum<false>(part);
    });
  }

  [[gnu::always_inline]] void spread(Range entries, Row image) const {
    for (Size entry = entries.begin; entry < entries.end; ++entry) {
      if constexpr (kIsComplex<Scalar>) {
        add(matrix.indices[entry], std::conj(matrix.values[entry]), image);
      } else {
        add(matrix.indices[entry], matrix.values[entry], image);
      }
    }
  }

  template <class Factor>
  [[gnu::always_inline]] void add(Size column, Factor factor, Row term) const {
    Row target = Row::at(&y[column * kPitch]);
    target.add(factor, term);
    target.put(&y[column * kPitch]);
  }
};

template <class Matrix>
Size take_steps(const Sparse& sparse, Team& team, const ChebyshevArgument& argument,
                ChebyshevBlocks blocks, Size steps, ConstVector weights) {
  using Sum = GramSum<Matrix>;
  const Matrix matrix(sparse.arrays());
  const Size length = matrix.columns * Sum::kPitch;
  const Size groups = blocks.current.size() / length;
  const Size parts = std::min(
      team.parts_for(groups * matrix.values.size(), kEntriesPerThread), groups);
  const Size long_columns = sparse.long_columns().size();
  std::vector<typename Sum::Row> totals(parts * long_columns);

  // T_(j+1) = 2 t T_j - T_(j-1), but T_1 = t T_0, where the lower block is zero.
  const auto step = [&](Range group, auto own_totals, Size taken) {
    const Vector before = group.of(blocks.before);
    const Vector current = group.of(blocks.current);
    const double scale = (blocks.degree + taken == 0 ? 1 : 2) / argument.half;
    Vector operand = current;
    blend(-1, before, -scale * argument.middle, current);
    if (const auto fold = argument.fold) {
      operand = group.of(blocks.third);
      blend(0, operand, -*fold, current);
      Sum{matrix, current, operand, 1}.run(sparse, own_totals);
      axpy(-scale * *fold, operand, before);
    } else if (!weights.empty()) {
      axpy(weights[taken], current, group.of(blocks.third));
    }
    Sum{matrix, operand, before, scale}.run(sparse, own_totals);
  };

  const Deadline deadline;
  Size taken = 0;
  for (; taken == 0 || (taken < steps && !deadline.has_passed()); ++taken) {
    team.for_each(parts, [&](Size part) {
      const auto own = std::span(totals).subspan(part * long_columns, long_columns);
      for (Size group = part; group < groups; group += parts) {
        step({group * length, (group + 1) * length}, own, taken);
      }
    });
    std::swap(blocks.before, blocks.current);
  }
  return taken;
}

} // namespace

Size chebyshev(const Sparse& matrix, Team& team, const ChebyshevArgument& argument,
               ChebyshevBlocks blocks, Size steps, ConstVector weights) {
  require(!matrix.is_transposed() && matrix.arrays().row_factors.empty(),
          "The recurrence needs a plain matrix, stored by rows.");
  require(!blocks.current.empty() && blocks.before.size() == blocks.current.size(),
          "The two blocks must have one size, which is not zero.");
  require((weights.empty() && !argument.fold) ||
              blocks.third.size() == blocks.current.size(),
          "A fold or a sum needs a third block of that size.");
  require(weights.empty() || weights.size() >= steps, "Each step needs a weight.");
  Size taken = 0;
  const auto run = [&]<class Matrix>(const Matrix& /*typed*/) {
    taken = take_steps<Matrix>(matrix, team, argument, blocks, steps, weights);
  };
  is_complex(matrix.dtype()) ? visit_as<Complex>(matrix.arrays(), run)
                             : visit_as<double>(matrix.arrays(), run);
  return taken;
}

} // namespace jdsvds

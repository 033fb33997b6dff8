#include "gram_matrix.hpp"

#include <numeric>
#include <utility>

#include "panel.hpp"

namespace jdsvds {
namespace {

// With fewer multiplications than this each, threads do not pay.
constexpr Size kTermsPerThread = 100'000;
// The sums for a longer column are compensated (Kahan, Comm. ACM 8, 1965).
constexpr Size kLongColumn = 256;

} // namespace

GramMatrix::GramMatrix(const Pattern& pattern, Team& team)
    : pattern_(pattern), starts_(pattern.columns() + Size{1}) {
  const Index size = pattern.columns();
  columns_ = Lists<Entry>::grouped(size, [&](const auto& add) {
    for (Index row = 0; row < pattern.size(); ++row) {
      const Range entries = pattern.entries(row);
      for (Size place = entries.begin; place < entries.end; ++place) {
        add(pattern.indices()[place], Entry{row, static_cast<Index>(place)});
      }
    }
  });
  std::vector<Size> terms(size + Size{1});
  for (Index column = 0; column < size; ++column) {
    terms[column + 1] = terms[column] + 1;
    for (const Entry entry : columns_[column]) {
      terms[column + 1] += pattern.entries(entry.row).size();
    }
  }
  const Size parts = team.parts_for(terms.back(), kTermsPerThread);
  const auto cut = [&](Size part) -> Size {
    const Size before = terms.back() * part / parts;
    return std::lower_bound(terms.begin(), terms.end(), before) - terms.begin();
  };
  for (Size part = 0; part < parts; ++part) {
    shares_.push_back({cut(part), cut(part + 1)});
  }
  std::vector<Indices> last_met(parts, Indices(size, kNone));
  team.for_each(parts, [&](Size part) {
    Indices& met = last_met[part];
    for (auto own = static_cast<Index>(shares_[part].begin); own < shares_[part].end;
         ++own) {
      Index count = 1;
      met[own] = own;
      for (const Entry entry : columns_[own]) {
        for (const Index other : pattern.entries(entry.row).of(pattern.indices())) {
          count += std::exchange(met[other], own) != own ? 1 : 0;
        }
      }
      starts_[own + 1] = count;
    }
  });
  require(std::accumulate(starts_.begin(), starts_.end(), Size{0}) <= kNone / 2,
          "The Gram matrix has too many entries for 32-bit indices.");
  std::partial_sum(starts_.begin(), starts_.end(), starts_.begin());
}

template <class Scalar> class GramMatrix::Accumulator {
public:
  Accumulator(const GramMatrix& gram, std::span<const Scalar> entries)
      : gram_(gram), entries_(entries), met_(gram.pattern_.columns(), kNone),
        found_(met_.size() + 1), sums_(met_.size()), lost_(met_.size()) {}

  template <bool IsLong> void write_row(Index own, Index* indices, Scalar* values) {
    const Pattern& pattern = gram_.pattern_;
    Size count = 1;
    met_[own] = found_[0] = own;
    for (const Entry entry : gram_.columns_[own]) {
      const Scalar factor = conjugate(entries_[entry.place]);
      const Range row = pattern.entries(entry.row);
      for (Size place = row.begin; place < row.end; ++place) {
        const Index other = pattern.indices()[place];
        // Without a branch, which could not be predicted.
        found_[count] = other;
        count += std::exchange(met_[other], own) != own ? 1 : 0;
        Scalar term = times(factor, entries_[place]);
        if constexpr (IsLong) {
          term += lost_[other];
          lost_[other] = term - ((sums_[other] + term) - sums_[other]);
        }
        sums_[other] += term;
      }
    }
    for (Size place = 0; place < count; ++place) {
      indices[place] = found_[place];
      values[place] = std::exchange(sums_[found_[place]], Scalar{});
      if constexpr (IsLong) {
        lost_[found_[place]] = Scalar{};
      }
    }
  }

private:
  const GramMatrix& gram_;
  std::span<const Scalar> entries_;
  Indices met_;
  Indices found_;
  std::vector<Scalar> sums_;
  std::vector<Scalar> lost_;
};

template <class Scalar>
void GramMatrix::fill(Team& team, std::span<const Scalar> entries,
                      std::span<Index> indices, std::span<Scalar> values) const {
  require(entries.size() == pattern_.indices().size(), "Each index needs a value.");
  std::vector<Accumulator<Scalar>> accumulators(shares_.size(), {*this, entries});
  team.for_each(shares_.size(), [&](Size part) {
    Accumulator<Scalar>& sums = accumulators[part];
    for (auto own = static_cast<Index>(shares_[part].begin); own < shares_[part].end;
         ++own) {
      const Index start = starts_[own];
      if (columns_[own].size() > kLongColumn) {
        sums.template write_row<true>(own, &indices[start], &values[start]);
      } else {
        sums.template write_row<false>(own, &indices[start], &values[start]);
      }
    }
  });
}

template void GramMatrix::fill(Team&, ConstVector, std::span<Index>, Vector) const;
template void GramMatrix::fill(Team&, std::span<const Complex>, std::span<Index>,
                               std::span<Complex>) const;

} // namespace jdsvds

#include "sliced.hpp"

#include <limits>

#include "ellpack.hpp"
#include "vectors.hpp"

namespace jdsvds {
namespace {

using Length = Slices::Offset;

// With fewer entries than this, the two copies are made by one thread.
constexpr Size kCopiedPerThread = 20'000;

double conjugate(double value) { return value; }
Complex conjugate(Complex value) { return std::conj(value); }

// Call `use(row, column, value)` on each entry of A, without its term of rank one.
template <class Scalar, class Use> void for_each_entry(const Sparse& matrix, Use use) {
  visit_as<Scalar>(matrix.arrays(), [&](const auto csr) {
    const bool is_transposed = matrix.is_transposed();
    for (Size row = 0; row < csr.rows; ++row) {
      const Range entries = csr.entries(row);
      for (Size entry = entries.begin; entry < entries.end; ++entry) {
        const auto column = static_cast<Size>(csr.indices[entry]);
        is_transposed ? use(column, row, csr.values[entry])
                      : use(row, column, csr.values[entry]);
      }
    }
  });
}

// Count the entries in each row of A, or in each column.
template <class Scalar>
std::vector<Length> lengths(const Sparse& matrix, bool of_rows) {
  std::vector<Length> counts(of_rows ? matrix.rows() : matrix.columns());
  visit_as<Scalar>(matrix.arrays(), [&](const auto& csr) {
    require(std::max({csr.values.size(), csr.rows, csr.columns}) <=
                std::numeric_limits<Length>::max(),
            "The matrix is too large for a sliced copy.");
    if (of_rows == matrix.is_transposed()) {
      for (const auto index : csr.indices) {
        ++counts[index];
      }
      return;
    }
    for (Size row = 0; row < csr.rows; ++row) {
      counts[row] = static_cast<Length>(csr.entries(row).size());
    }
  });
  return counts;
}

template <class Scalar> Slices slices(const Sparse& matrix, bool of_rows, Team& team) {
  return {lengths<Scalar>(matrix, of_rows), kCacheLine / sizeof(Scalar), team};
}

template <class Scalar, class Stored> class Sliced final : public Hermitian {
public:
  Sliced(const Sparse& matrix, Team& team)
      : Hermitian(matrix.dtype(), matrix.rows()),
        rows_(slices<Scalar>(matrix, true, team)) {
    rows_.fill([&](auto append) { for_each_entry<Scalar>(matrix, append); });
  }

  void apply(Team& team, ConstVector x, Vector image) override {
    rows_.multiply(team, x, image);
  }

private:
  Ellpack<Stored> rows_;
};

template <class Scalar, class Stored> class SlicedAugmented final : public Augmented {
public:
  SlicedAugmented(const Sparse& matrix, Team& team)
      : Augmented(matrix), forward_(slices<Scalar>(matrix, true, team)),
        adjoint_(slices<Scalar>(matrix, false, team)) {
    forward_.fill([&](auto append) { for_each_entry<Scalar>(matrix, append); });
    adjoint_.fill([&](auto append) {
      for_each_entry<Scalar>(matrix, [append](Size row, Size column, Scalar value) {
        append(column, row, conjugate(value));
      });
    });
  }

private:
  void forward(Team& team, ConstVector x, Vector image) override {
    forward_.multiply(team, x, image);
  }

  void adjoint(Team& team, ConstVector y, Vector image) override {
    adjoint_.multiply(team, y, image);
  }

  Ellpack<Stored> forward_;
  Ellpack<Stored> adjoint_;
};

// Both passes gather, so threads need no sums of their own. The long vector between
// them stays in the order of the slices.
template <class Scalar, class Stored> class SlicedGram final : public Hermitian {
public:
  SlicedGram(const Sparse& matrix, Team& team)
      : Hermitian(matrix.dtype(), matrix.columns()),
        forward_(slices<Scalar>(matrix, true, team)),
        adjoint_(slices<Scalar>(matrix, false, team)),
        between_(memory_.take_zeros<double>(forward_.slices().rows().size() * kParts)) {
    const Size entries = matrix.arrays().values.size() / sizeof(Scalar);
    const Size parts = std::min<Size>(team.parts_for(entries, kCopiedPerThread), 2);
    team.for_each(parts, [&](Size part) {
      if (part == 0) {
        fill_adjoint(matrix);
      }
      if (part == parts - 1) {
        forward_.fill([&](auto append) { for_each_entry<Scalar>(matrix, append); });
      }
    });
    copy_factors(matrix);
  }

  void apply(Team& team, ConstVector x, Vector image) override {
    forward_.multiply_in_slice_order(team, x, between_);
    subtract_outer(team, long_factor_, short_factor_, x, between_);
    adjoint_.multiply(team, between_, image);
    subtract_outer(team, short_factor_, long_factor_, between_, image);
  }

private:
  static constexpr Size kParts = sizeof(Scalar) / sizeof(double);

  void fill_adjoint(const Sparse& matrix) {
    adjoint_.fill([&](auto append) {
      for_each_entry<Scalar>(matrix, [append, places = forward_.slices().places()](
                                         Size row, Size column, Scalar value) {
        append(column, places[row], conjugate(value));
      });
    });
  }

  // Keep the term of rank one as `long_factor_ short_factor_^H`.
  void copy_factors(const Sparse& matrix) {
    visit_as<Scalar>(matrix.arrays(), [&](const auto& csr) {
      const auto left = matrix.is_transposed() ? csr.column_factors : csr.row_factors;
      const auto right = matrix.is_transposed() ? csr.row_factors : csr.column_factors;
      long_factor_.resize(left.empty() ? 0 : forward_.slices().rows().size());
      for (Size row = 0; row < left.size(); ++row) {
        long_factor_[forward_.slices().places()[row]] = left[row];
      }
      for (const Scalar factor : right) {
        short_factor_.push_back(conjugate(factor));
      }
    });
  }

  // Subtract `left right^H x` from an image.
  static void subtract_outer(Team& team, std::span<const Scalar> left,
                             std::span<const Scalar> right, ConstVector x,
                             Vector image) {
    if (left.empty()) {
      return;
    }
    std::array<Complex, 1> weight;
    VectorSpace(team, x.size(), kParts == 2).project(as_basis(right), x, weight);
    VectorSpace(team, image.size(), kParts == 2)
        .subtract(as_basis(left), weight, image);
  }

  static std::array<ConstVector, 1> as_basis(std::span<const Scalar> column) {
    const void* first = column.data();
    return {ConstVector(static_cast<const double*>(first), column.size() * kParts)};
  }

  Ellpack<Stored> forward_;
  Ellpack<Stored> adjoint_;
  Buffer memory_;
  Vector between_;
  std::vector<Scalar> long_factor_;
  std::vector<Scalar> short_factor_;
};

bool are_floats(const Sparse& matrix) {
  const auto values = Csr<double, Length>(matrix.arrays()).values;
  return std::all_of(values.begin(), values.end(), [](double value) {
    return std::abs(value) <= std::numeric_limits<float>::max() &&
           static_cast<float>(value) == value;
  });
}

template <template <class...> class Operator>
std::unique_ptr<Hermitian> make(const Sparse& matrix, Team& team) {
  require(is_double(matrix.dtype()), "A sliced copy needs double precision.");
  if (is_complex(matrix.dtype())) {
    return std::make_unique<Operator<Complex, Complex>>(matrix, team);
  }
  if (are_floats(matrix)) {
    return std::make_unique<Operator<double, float>>(matrix, team);
  }
  return std::make_unique<Operator<double, double>>(matrix, team);
}

} // namespace

std::unique_ptr<Hermitian> sliced_gram(const Sparse& matrix, Team& team) {
  return make<SlicedGram>(matrix, team);
}

std::unique_ptr<Hermitian> sliced_augmented(const Sparse& matrix, Team& team) {
  require(matrix.arrays().row_factors.empty(), "The matrix has a term of rank one.");
  return make<SlicedAugmented>(matrix, team);
}

std::unique_ptr<Hermitian> sliced(const Sparse& matrix, Team& team) {
  require(matrix.rows() == matrix.columns() && matrix.arrays().row_factors.empty(),
          "Only a plain square matrix is an operator by itself.");
  return make<Sliced>(matrix, team);
}

} // namespace jdsvds

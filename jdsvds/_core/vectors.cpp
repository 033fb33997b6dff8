#include "vectors.hpp"

#include <cmath>

namespace jdsvds {
namespace {

// With fewer numbers than this each, threads do not pay: in a sweep, and in a basis.
constexpr Size kSweptPerThread = 3000;
constexpr Size kProjectedPerThread = 16'000;
// So many columns of a basis share each load of the vector.
constexpr Size kColumns = 4;
// A basis streams best in long runs. The vector's run still fits the first cache.
constexpr Size kBasisRun = 2048;
// Sums of different threads lie at least this far apart, in other cache lines.
constexpr Size kPadding = 2 * kCacheLine / sizeof(Complex);

template <Size Count> using Columns = std::span<const ConstVector, Count>;

// Add the inner products of some columns with x, over one run.
template <bool IsComplex, Size Count>
void add_dots(Columns<Count> columns, Range run, ConstVector x,
              std::span<Complex, Count> sums) {
  // Several sums at a time, so that an addition need not wait for the last.
  constexpr Size kStrands = std::max<Size>((IsComplex ? 2 : 4) / Count, 1);
  std::array<std::array<Doubles, kStrands>, Count> real{};
  std::array<std::array<Doubles, kStrands>, Count> imag{};
  Size first = run.begin;
  for (; first + kStrands * kLanes <= run.end; first += kStrands * kLanes) {
    for (Size strand = 0; strand < kStrands; ++strand) {
      const Doubles entries = load(x, first + strand * kLanes);
      for (Size column = 0; column < Count; ++column) {
        const Doubles other = load(columns[column], first + strand * kLanes);
        real[column][strand] += other * entries;
        if constexpr (IsComplex) {
          imag[column][strand] += other * swapped(entries);
        }
      }
    }
  }
  for (Size column = 0; column < Count; ++column) {
    for (Size strand = 1; strand < kStrands; ++strand) {
      real[column][0] += real[column][strand];
      imag[column][0] += imag[column][strand];
    }
    Complex sum(lane_sum(real[column][0]),
                IsComplex ? lane_sum(conjugated(imag[column][0])) : 0.0);
    const ConstVector other = columns[column];
    for (Size index = first; index < run.end; index += IsComplex ? 2 : 1) {
      if constexpr (IsComplex) {
        sum += Complex(other[index] * x[index] + other[index + 1] * x[index + 1],
                       other[index] * x[index + 1] - other[index + 1] * x[index]);
      } else {
        sum += other[index] * x[index];
      }
    }
    sums[column] += sum;
  }
}

// Subtract a combination of some columns from x, over one run.
template <bool IsComplex, Size Count>
void subtract_columns(Columns<Count> given, std::span<const Complex, Count> weights,
                      Range run, Vector x) {
  // Local copies stay in registers, whatever the stores may alias.
  std::array<ConstVector, Count> columns;
  std::array<Complex, Count> factors;
  std::copy(given.begin(), given.end(), columns.begin());
  std::copy(weights.begin(), weights.end(), factors.begin());
  Size first = run.begin;
  for (; first + kLanes <= run.end; first += kLanes) {
    Doubles real = load(x, first);
    Doubles imag{};
    for (Size column = 0; column < Count; ++column) {
      const Doubles entries = load(columns[column], first);
      real -= factors[column].real() * entries;
      imag += factors[column].imag() * entries;
    }
    store(IsComplex ? real + conjugated(swapped(imag)) : real, x, first);
  }
  for (; first < run.end; ++first) {
    for (Size column = 0; column < Count; ++column) {
      x[first] -= factors[column].real() * columns[column][first];
      if constexpr (IsComplex) {
        const double sign = first % 2 == 0 ? 1 : -1;
        x[first] += sign * factors[column].imag() * columns[column][first ^ 1U];
      }
    }
  }
}

// Call `body(columns, first)` on the columns of a basis, a few at a time.
template <class Body> void in_groups(Basis basis, const Body& body) {
  Size first = 0;
  for (; first + kColumns <= basis.size(); first += kColumns) {
    body(basis.subspan(first).first<kColumns>(), first);
  }
  for (; first < basis.size(); ++first) {
    body(basis.subspan(first).first<1>(), first);
  }
}

template <bool IsComplex> Complex dot_as(ConstVector x, ConstVector y) {
  std::array<Complex, 1> sum{};
  add_dots<IsComplex, 1>(std::array{x}, {0, x.size()}, y, sum);
  return sum[0];
}

} // namespace

void axpy(double a, ConstVector x, Vector y) {
  for (Size index = 0; index < y.size(); ++index) {
    y[index] += a * x[index];
  }
}

double axpy_dot(double a, ConstVector x, Vector y, ConstVector z) {
  std::array<Doubles, 4> sums{};
  Size first = 0;
  while (first + sums.size() * kLanes <= y.size()) {
#pragma GCC unroll 4
    for (Doubles& sum : sums) {
      const Doubles entries = load(y, first) + a * load(x, first);
      store(entries, y, first);
      sum += entries * load(z, first);
      first += kLanes;
    }
  }
  double total = lane_sum((sums[0] + sums[1]) + (sums[2] + sums[3]));
  for (; first < y.size(); ++first) {
    y[first] += a * x[first];
    total += y[first] * z[first];
  }
  return total;
}

void scale(double a, ConstVector x, Vector y) {
  for (Size index = 0; index < y.size(); ++index) {
    y[index] = a * x[index];
  }
}

double real_dot(ConstVector x, ConstVector y) { return dot_as<false>(x, y).real(); }

VectorSpace::VectorSpace(Team& team, Size length, bool is_complex)
    : team_(team), length_(length), is_complex_(is_complex),
      parts_(team.parts_for(length, kSweptPerThread)), sums_(parts_) {}

Complex VectorSpace::dot(ConstVector x, ConstVector y) const {
  return is_complex_ ? dot_as<true>(x, y) : dot_as<false>(x, y);
}

Size VectorSpace::parts_for(Basis basis) const {
  return std::max(parts_, team_.parts_for(length_ * basis.size(), kProjectedPerThread));
}

void VectorSpace::project(Basis basis, Basis block, std::span<Complex> coordinates) {
  const Size parts = parts_for(basis);
  const Size stride = coordinates.size() + kPadding;
  partial_.resize(parts * stride);
  team_.for_each(parts, [&](Size part) {
    const auto own = std::span(partial_).subspan(part * stride, coordinates.size());
    std::fill(own.begin(), own.end(), 0.0);
    share(length_, part, parts).for_each_run(kBasisRun, [&](Range run) {
      in_groups(basis, [&]<Size Count>(Columns<Count> columns, Size first) {
        for (const ConstVector x : block) {
          const auto sums = own.subspan(first).template first<Count>();
          is_complex_ ? add_dots<true>(columns, run, x, sums)
                      : add_dots<false>(columns, run, x, sums);
          first += basis.size();
        }
      });
    });
  });
  for (Size index = 0; index < coordinates.size(); ++index) {
    coordinates[index] = 0;
    for (Size part = 0; part < parts; ++part) {
      coordinates[index] += partial_[part * stride + index];
    }
  }
}

double VectorSpace::subtract(Basis basis, std::span<const Complex> coordinates,
                             Vector x) {
  const Size parts = parts_for(basis);
  partial_.resize(parts * kPadding);
  team_.for_each(parts, [&](Size part) {
    double square = 0;
    share(length_, part, parts).for_each_run(kBasisRun, [&](Range run) {
      in_groups(basis, [&]<Size Count>(Columns<Count> columns, Size first) {
        const auto weights = coordinates.subspan(first).template first<Count>();
        is_complex_ ? subtract_columns<true>(columns, weights, run, x)
                    : subtract_columns<false>(columns, weights, run, x);
      });
      square += real_dot(run.of(x), run.of(x));
    });
    partial_[part * kPadding] = square;
  });
  double square = 0;
  for (Size part = 0; part < parts; ++part) {
    square += partial_[part * kPadding].real();
  }
  return std::sqrt(square);
}

double VectorSpace::remove(Basis basis, Vector x, std::span<Complex> coordinates) {
  found_.resize(basis.size());
  project(basis, x, found_);
  for (Size column = 0; column < coordinates.size(); ++column) {
    coordinates[column] += found_[column];
  }
  return subtract(basis, found_, x);
}

} // namespace jdsvds

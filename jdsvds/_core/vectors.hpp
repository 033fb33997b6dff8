// Arithmetic on long vectors, shared among threads, with sums in a fixed order.
#pragma once

#include <array>
#include <vector>

#include "arrays.hpp"
#include "simd.hpp"
#include "team.hpp"

namespace jdsvds {

using Basis = std::span<const ConstVector>;

// y += a x
void axpy(double a, ConstVector x, Vector y);
// Do that, and return the real part of z^H y. They may be the same.
double axpy_dot(double a, ConstVector x, Vector y, ConstVector z);
// y = a x; the two may be the same.
void scale(double a, ConstVector x, Vector y);
// The real part of x^H y.
double real_dot(ConstVector x, ConstVector y);

// The real or complex vectors of one length.
class VectorSpace {
public:
  // What one sweep can add up.
  using Sums = std::array<Complex, 3>;

  VectorSpace(Team& team, Size length, bool is_complex);

  // Call `body(run)` on runs of entries that stay in the cache, and add up what it
  // returns. Several operations in one body so cost one pass over memory.
  template <class Body> Sums sum(const Body& body) {
    team_.for_each(parts_, [&](Size part) {
      Sums sums{};
      share(length_, part, parts_).for_each_run(kRun, [&](Range run) {
        add(body(run), sums);
      });
      sums_[part].sums = sums;
    });
    Sums total{};
    for (const Padded& padded : sums_) {
      add(padded.sums, total);
    }
    return total;
  }

  template <class Body> double real_sum(const Body& body) {
    return sum([&](Range run) -> Sums { return {body(run)}; })[0].real();
  }

  template <class Body> void sweep(const Body& body) {
    team_.for_each(parts_, [&](Size part) {
      share(length_, part, parts_).for_each_run(kRun, body);
    });
  }

  // Return x^H y for two runs.
  [[nodiscard]] Complex dot(ConstVector x, ConstVector y) const;

  // Write Q^H X, with contiguous columns.
  void project(Basis basis, Basis block, std::span<Complex> coordinates);
  void project(Basis basis, ConstVector x, std::span<Complex> coordinates) {
    project(basis, Basis(&x, 1), coordinates);
  }
  // Subtract Q c from x, and return the norm of what is left.
  double subtract(Basis basis, std::span<const Complex> coordinates, Vector x);
  // Do both, and add Q^H x to the coordinates.
  double remove(Basis basis, Vector x, std::span<Complex> coordinates = {});

private:
  // Six runs of this many numbers fit in the smallest first-level caches.
  static constexpr Size kRun = 512;

  struct alignas(2 * kCacheLine) Padded {
    Sums sums;
  };

  static void add(const Sums& terms, Sums& sums) {
    for (Size index = 0; index < sums.size(); ++index) {
      sums[index] += terms[index];
    }
  }

  [[nodiscard]] Size parts_for(Basis basis) const;

  Team& team_;
  Size length_;
  bool is_complex_;
  Size parts_;
  std::vector<Padded> sums_;
  std::vector<Complex> partial_;
  std::vector<Complex> found_;
};

} // namespace jdsvds

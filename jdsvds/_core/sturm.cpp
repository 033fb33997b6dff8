#include "sturm.hpp"

#include <array>
#include <cmath>
#include <limits>
#include <vector>

#include "simd.hpp"

namespace jdsvds {
namespace {

// What stands for a divisor of exactly zero.
constexpr double kTiny = 1e-300;
// So many divisions of packs run in the time that one takes.
constexpr Size kPacks = 3;
constexpr Size kPoints = kPacks * kLanes;

using Points = std::array<double, kPoints>;

// T over a power of two near its norm, so that no square overflows.
class Scaled {
public:
  Scaled(ConstVector alphas, ConstVector betas) : rows_(alphas.size()) {
    double norm = kTiny;
    for (Size row = 0; row < rows_.size(); ++row) {
      const double beta = row + 1 < rows_.size() ? std::abs(betas[row]) : 0;
      norm = std::max(norm, std::abs(alphas[row]) + beta);
    }
    unit_ = std::exp2(std::logb(norm));
    for (Size row = 0; row < rows_.size(); ++row) {
      const double beta = row > 0 ? betas[row - 1] / unit_ : 0;
      rows_[row] = {alphas[row] / unit_, std::max(beta * beta, kTiny)};
    }
  }

  // No eigenvalue lies further from zero, in these units.
  static constexpr double kBound = 4;

  [[nodiscard]] double unit() const { return unit_; }

  // Return Sturm's count at each point. A zero pivot makes the next one infinite, which
  // counts rightly (Demmel, Dhillon and Ren, Electron. Trans. Numer. Anal. 3, 1995).
  [[nodiscard]] std::array<Size, kPoints> counts(const Points& points) const {
    std::array<Doubles, kPacks> shifts;
    std::array<Doubles, kPacks> pivots;
    std::array<decltype(Doubles{} < 0), kPacks> above{};
    for (Size pack = 0; pack < kPacks; ++pack) {
      // Adding zero turns a negative zero into a positive one.
      shifts[pack] = load(points, pack * kLanes) + 0.0;
      pivots[pack] = Doubles{} + std::numeric_limits<double>::infinity();
    }
    for (const auto [alpha, square] : rows_) {
#pragma GCC unroll 3
      for (Size pack = 0; pack < kPacks; ++pack) {
        pivots[pack] = (shifts[pack] - alpha) - square / pivots[pack];
        // A true comparison gives minus one.
        above[pack] -= pivots[pack] < 0;
      }
    }
    std::array<Size, kPoints> counts;
    for (Size point = 0; point < kPoints; ++point) {
      const auto count = above[point / kLanes][point % kLanes];
      counts[point] = rows_.size() - static_cast<Size>(count);
    }
    return counts;
  }

private:
  struct Row {
    double alpha;
    double square;
  };

  std::vector<Row> rows_;
  double unit_ = 1;
};

struct Bracket {
  double low = -Scaled::kBound;
  double high = Scaled::kBound;

  [[nodiscard]] bool is_tight() const {
    constexpr double kEps = std::numeric_limits<double>::epsilon();
    return high - low <= kEps * std::max({std::abs(low), std::abs(high), 0.25});
  }
};

// Spread the points evenly over the first open brackets; return false if all are tight.
bool choose_points(std::span<const Bracket> brackets, Points& points) {
  std::array<Bracket, kPoints> open;
  Size count = 0;
  for (const Bracket& bracket : brackets) {
    const bool is_new = count == 0 || bracket.low != open[count - 1].low;
    if (count < kPoints && is_new && !bracket.is_tight()) {
      open[count++] = bracket;
    }
  }
  for (Size index = 0; index < count; ++index) {
    const Range own{kPoints * index / count, kPoints * (index + 1) / count};
    const auto [low, high] = open[index];
    const double step = (high - low) / static_cast<double>(own.size() + 1);
    for (Size point = 0; point < own.size(); ++point) {
      points[own.begin + point] = low + step * static_cast<double>(point + 1);
    }
  }
  return count > 0;
}

} // namespace

Size count_below(ConstVector alphas, ConstVector betas, double point) {
  const Scaled matrix(alphas, betas);
  Points points;
  points.fill(std::clamp(point / matrix.unit(), -Scaled::kBound, Scaled::kBound));
  return matrix.counts(points)[0];
}

// Multisection (Lo, Philippe and Sameh, SIAM J. Sci. Stat. Comput. 8, 1987).
void bisect(ConstVector alphas, ConstVector betas, Size first, Vector eigenvalues) {
  const Scaled matrix(alphas, betas);
  std::vector<Bracket> brackets(eigenvalues.size());
  for (Points points; choose_points(brackets, points);) {
    const auto counts = matrix.counts(points);
    for (Size index = 0; index < brackets.size(); ++index) {
      Bracket& bracket = brackets[index];
      for (Size point = 0; point < kPoints; ++point) {
        if (bracket.low < points[point] && points[point] < bracket.high) {
          (counts[point] > first + index ? bracket.high : bracket.low) = points[point];
        }
      }
    }
  }
  for (Size index = 0; index < brackets.size(); ++index) {
    const auto [low, high] = brackets[index];
    // The zero matrix must have exact zeros.
    eigenvalues[index] = low <= 0 && high >= 0 ? 0 : high * matrix.unit();
  }
}

Elimination eliminate(ConstVector alphas, ConstVector betas, double point,
                      Elimination so_far) {
  const auto nonzero = [](double value) { return value != 0 ? value : kTiny; };
  for (Size row = 0; row < alphas.size(); ++row) {
    const double pivot = nonzero(point - alphas[row] - so_far.carried);
    so_far.positive += pivot > 0 ? 1 : 0;
    so_far.carried = betas[row] * betas[row] / pivot;
    so_far.logarithm += std::log(std::abs(pivot)) - std::log(nonzero(betas[row]));
  }
  return so_far;
}

double christoffel(ConstVector alphas, ConstVector betas, double point) {
  // Beyond this the result is as good as zero, and the next square might overflow.
  constexpr double kLargest = 1e30;
  double total = 1;
  double before = 0;
  double current = 1;
  for (Size row = 0; row < alphas.size(); ++row) {
    if (betas[row] == 0 || total > kLargest) {
      return 0;
    }
    const double back = row > 0 ? betas[row - 1] * before : 0;
    before =
        std::exchange(current, ((point - alphas[row]) * current - back) / betas[row]);
    total += current * current;
  }
  return 1 / total;
}

} // namespace jdsvds

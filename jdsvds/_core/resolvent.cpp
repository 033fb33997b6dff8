#include "resolvent.hpp"

#include <cmath>
#include <utility>
#include <vector>

namespace jdsvds {
namespace {

// The standard library's product and quotient are calls, which look out for infinities.
Complex times(Complex a, Complex b) {
  return {a.real() * b.real() - a.imag() * b.imag(),
          a.real() * b.imag() + a.imag() * b.real()};
}

Complex inverse(Complex a) {
  return std::conj(a) * (1 / (a.real() * a.real() + a.imag() * a.imag()));
}

// A row from its diagonal on, and its two right-hand sides.
struct Row {
  Complex pivot;
  Complex next;
  Complex further;
  Complex side;
  Complex last;
};

// Gaussian elimination with row swaps. Each pivot is replaced by its inverse.
void triangulate(ConstVector alphas, ConstVector betas, Complex shift, ConstVector side,
                 std::span<Row> upper) {
  const Size end = alphas.size() - 1;
  const auto beta = [&](Size index) { return index < end ? betas[index] : 0.0; };
  Row row{alphas[0] - shift, beta(0), 0.0, side[0], end == 0 ? 1.0 : 0.0};
  for (Size index = 1; index <= end; ++index) {
    Row below{betas[index - 1], alphas[index] - shift, beta(index), side[index],
              index == end ? 1.0 : 0.0};
    if (std::abs(row.pivot.real()) + std::abs(row.pivot.imag()) <
        std::abs(below.pivot.real())) {
      std::swap(row, below);
    }
    row.pivot = inverse(row.pivot);
    upper[index - 1] = row;
    const Complex factor = times(below.pivot, row.pivot);
    row = {below.next - times(factor, row.next),
           below.further - times(factor, row.further), 0.0,
           below.side - times(factor, row.side), below.last - times(factor, row.last)};
  }
  row.pivot = inverse(row.pivot);
  upper[end] = row;
}

// The last two entries of a solution, which is found from its end.
class Substitution {
public:
  Complex solve(const Row& row, Complex side) {
    const Complex rest = side - times(row.further, further_) - times(row.next, next_);
    further_ = std::exchange(next_, times(rest, row.pivot));
    return next_;
  }

private:
  Complex next_;
  Complex further_;
};

} // namespace

void resolve(ConstVector alphas, ConstVector betas, ConstVector values, double damping,
             ConstVector sides, std::span<Complex> solved, std::span<Complex> last) {
  const Size size = alphas.size();
  std::vector<Row> upper(size);
  for (Size system = 0; system < values.size(); ++system) {
    const Size first = system * size;
    triangulate(alphas, betas, {values[system], damping}, sides.subspan(first, size),
                upper);
    Substitution for_side;
    Substitution for_last;
    for (Size index = size; index-- > 0;) {
      solved[first + index] = for_side.solve(upper[index], upper[index].side);
      last[first + index] = for_last.solve(upper[index], upper[index].last);
    }
  }
}

} // namespace jdsvds

#include "chebyshev.hpp"

#include <array>

#include "deadline.hpp"

namespace jdsvds {
namespace {

// With fewer numbers than this each, threads do not pay.
constexpr Size kUpdatedPerThread = 8000;

template <class Real> class Stepper {
public:
  Stepper(const Sparse& matrix, Team& team, const ChebyshevArgument& argument,
          Block shape)
      : matrix_(matrix), team_(team), argument_(argument),
        length_(shape.rows * shape.columns * item_bytes(shape.dtype) / sizeof(Real)),
        image_(like(shape, image_memory_)),
        folded_(argument.fold ? like(shape, folded_memory_) : Block{}) {}

  // Overwrite T_(j-1) with T_(j+1) = 2 t T_j - T_(j-1), or with T_1 = t T_0.
  void step(Block before, Block current, bool is_first) {
    if (const auto fold = argument_.fold) {
      matrix_.gram(team_, work_, current, folded_);
      combine(folded_, 1, {{{current, -*fold}, {current, 0}}});
      matrix_.gram(team_, work_, folded_, image_);
      combine(image_, 1, {{{folded_, -*fold}, {folded_, 0}}});
    } else {
      matrix_.gram(team_, work_, current, image_);
    }
    const double weight = (is_first ? 1 : 2) / argument_.half;
    combine(before, is_first ? 0 : -1,
            {{{image_, weight}, {current, -weight * argument_.middle}}});
  }

private:
  struct Term {
    Block block;
    double weight;
  };

  Block like(Block shape, Buffer& memory) const {
    Real* const data = memory.take<Real>(length_).data();
    return Block::contiguous(data, shape.dtype, shape.rows, shape.columns);
  }

  [[nodiscard]] std::span<Real> numbers(Block block) const {
    return {static_cast<Real*>(static_cast<void*>(block.data)), length_};
  }

  // Overwrite a block with a multiple of itself plus two terms.
  void combine(Block target, double weight, const std::array<Term, 2>& terms) {
    const Size parts = team_.parts_for(length_, kUpdatedPerThread);
    team_.for_each(parts, [&](Size part) {
      const Range own = share(length_, part, parts);
      const auto sum = own.of(numbers(target));
      const auto first = own.of(numbers(terms[0].block));
      const auto second = own.of(numbers(terms[1].block));
      const std::array weights{static_cast<Real>(weight),
                               static_cast<Real>(terms[0].weight),
                               static_cast<Real>(terms[1].weight)};
      for (Size index = 0; index < own.size(); ++index) {
        sum[index] = weights[0] * sum[index] +
                     (weights[1] * first[index] + weights[2] * second[index]);
      }
    });
  }

  const Sparse& matrix_;
  Team& team_;
  ChebyshevArgument argument_;
  Size length_;
  Workspace work_;
  Buffer image_memory_;
  Buffer folded_memory_;
  Block image_;
  Block folded_;
};

template <class Real>
Size take_steps(Stepper<Real> stepper, Block before, Block current, Size degree,
                Size steps) {
  const Deadline deadline;
  Size taken = 0;
  while (taken == 0 || (taken < steps && !deadline.has_passed())) {
    stepper.step(before, current, degree + taken == 0);
    std::swap(before, current);
    ++taken;
  }
  return taken;
}

} // namespace

Size chebyshev(const Sparse& matrix, Team& team, const ChebyshevArgument& argument,
               Block before, Block current, Size degree, Size steps) {
  if (is_double(matrix.dtype())) {
    return take_steps<double>({matrix, team, argument, current}, before, current,
                              degree, steps);
  }
  return take_steps<float>({matrix, team, argument, current}, before, current, degree,
                           steps);
}

} // namespace jdsvds

// The Python interface, which baseline.pyi describes. It is compiled once, and linked
// with the kernels for each instruction set.
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <limits>
#include <optional>

#include "chebyshev.hpp"
#include "dense.hpp"
#include "gil.hpp"
#include "lanczos.hpp"
#include "minres.hpp"
#include "numpy.hpp"
#include "resolvent.hpp"
#include "sliced.hpp"
#include "sturm.hpp"

namespace jdsvds {

void define_factors(py::module_& module);

namespace {

using Arrays = std::vector<py::array>;
using OptionalArray = std::optional<py::array>;
using Reals = py::array_t<double, py::array::c_style | py::array::forcecast>;
using namespace py::literals;

bool has_avx2() {
#ifdef __x86_64__
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
  return false;
#endif
}

Sparse make_sparse(const py::array& values, const py::array& indices,
                   const py::array& starts, Size columns, const py::array& row_factors,
                   const py::array& column_factors, bool is_transposed,
                   Size work_bytes) {
  const Dtype dtype = dtype_of(values);
  const bool is_long = holds<std::int64_t>(indices) && holds<std::int64_t>(starts);
  require(is_long || (holds<std::int32_t>(indices) && holds<std::int32_t>(starts)),
          "The two index arrays must both have 32 bits, or both 64.");
  require(is_long || columns <= Size{1} << 31U, "So many columns need 64-bit indices.");
  require(dtype_of(row_factors) == dtype && dtype_of(column_factors) == dtype,
          "The factors of a rank-one term must have the dtype of the matrix.");
  require(starts.size() > 0, "A sparse matrix needs at least one index pointer.");
  const CsrArrays arrays{dtype,
                         is_long,
                         static_cast<Size>(starts.size()) - 1,
                         columns,
                         bytes_of(starts),
                         bytes_of(indices),
                         bytes_of(values),
                         bytes_of(row_factors),
                         bytes_of(column_factors)};
  std::optional<Sparse> matrix;
  without_gil([&] { matrix.emplace(arrays, is_transposed, work_bytes); });
  return std::move(matrix).value();
}

// Return a method for one of the products, given the heights of its two blocks.
auto product_method(decltype(&Sparse::forward) product, decltype(&Sparse::rows) takes,
                    decltype(&Sparse::rows) gives) {
  return [=](const Sparse& matrix, Team& team, const py::array& x,
             const py::array& image) {
    const Block operand = block_of(x, matrix.dtype(), (matrix.*takes)());
    const Block result = block_of(image, matrix.dtype(), (matrix.*gives)());
    require(operand.columns == result.columns, "The two blocks differ in width.");
    require_writeable(image);
    without_gil([&] {
      Workspace work;
      (matrix.*product)(team, work, operand, result);
    });
  };
}

auto copy_method(decltype(&sliced) copy) {
  return [=](const Sparse& matrix, Team& team) {
    std::unique_ptr<Hermitian> result;
    without_gil([&] { result = copy(matrix, team); });
    return result;
  };
}

Size chebyshev_steps(const Sparse& matrix, Team& team, const py::array& before,
                     const py::array& current, const py::array& third, Size degree,
                     Size steps, double middle, double half, std::optional<double> fold,
                     const Reals& weights) {
  require(is_double(matrix.dtype()), "A run of steps needs double precision.");
  const auto groups = [&](const py::array& array) {
    const Shape group(matrix.dtype(), matrix.columns() * kGroupColumns);
    return writeable(array, numbers_of(array, group));
  };
  const ChebyshevBlocks blocks{degree, groups(before), groups(current), groups(third)};
  const ConstVector factors(weights.data(), static_cast<Size>(weights.size()));
  without_gil([&] {
    steps = chebyshev(matrix, team, {middle, half, fold}, blocks, steps, factors);
  });
  return steps;
}

py::array as_array(const std::vector<Complex>& coordinates, Dtype dtype) {
  const py::array_t<Complex> array(py::ssize_t_cast(coordinates.size()),
                                   coordinates.data());
  return is_complex(dtype) ? py::array(array) : py::array(array.attr("real"));
}

py::tuple lanczos_steps(Hermitian& matrix, Team& team, Size steps, double floor,
                        const py::array& before, const py::array& current, double beta,
                        double scale, const Arrays& deflated,
                        const OptionalArray& deflated_sketch, double drift,
                        const Arrays& pieces, Size stored,
                        std::optional<Size> strict_from, const OptionalArray& sketch,
                        double loss_limit, double negligible_loss, bool cleans_next) {
  Recurrence recurrence{writeable_vector_of(before, matrix),
                        writeable_vector_of(current, matrix), beta, scale};
  const Deflation deflation{
      columns_of<ConstVector>(deflated, matrix),
      deflated_sketch ? vector_of(*deflated_sketch, matrix) : ConstVector(), drift};
  LanczosBasis basis{columns_of<Vector>(pieces, matrix),
                     stored,
                     strict_from.value_or(std::numeric_limits<Size>::max()),
                     sketch ? writeable_vector_of(*sketch, matrix) : Vector(),
                     loss_limit,
                     negligible_loss,
                     cleans_next};
  LanczosSteps taken;
  without_gil([&] {
    taken = lanczos(matrix, team, recurrence, deflation, basis, steps, floor);
  });
  py::list repairs;
  for (const Repair& repair : taken.repairs) {
    repairs.append(
        py::make_tuple(repair.step, as_array(repair.coordinates, matrix.dtype())));
  }
  return py::make_tuple(taken.alphas, taken.betas, recurrence.scale, repairs,
                        basis.cleans_next);
}

std::unique_ptr<Minres> make_minres(Hermitian& matrix, double shift,
                                    const py::array& basis, const py::array& b,
                                    const py::array& x, double rtol,
                                    double null_residual, double suspect_residual,
                                    double stagnation_range, Size idle_steps) {
  const MinresStops stops{rtol, null_residual, suspect_residual, stagnation_range,
                          idle_steps};
  return std::make_unique<Minres>(
      matrix, shift, columns_of<ConstVector>({basis}, matrix), vector_of(b, matrix),
      writeable_vector_of(x, matrix), stops);
}

using Coordinates = py::array_t<Complex, py::array::f_style | py::array::forcecast>;

Coordinates inner_products(Team& team, const Arrays& pieces, const py::array& block) {
  const Shape shape(block);
  const auto basis = columns_of<ConstVector>(pieces, shape);
  const auto columns = columns_of<ConstVector>({block}, shape);
  Coordinates result({basis.size(), columns.size()});
  const std::span entries(result.mutable_data(), basis.size() * columns.size());
  without_gil([&] {
    VectorSpace space(team, shape.length(), is_complex(shape.dtype));
    space.project(basis, columns, entries);
  });
  return result;
}

void combine(Team& team, const Arrays& pieces, const Coordinates& coordinates,
             const py::array& totals) {
  const Shape shape(totals);
  const auto basis = columns_of<ConstVector>(pieces, shape);
  const auto columns = columns_of<Vector>({totals}, shape);
  require(coordinates.ndim() == 2 && extent(coordinates, 0) == basis.size() &&
              extent(coordinates, 1) == columns.size(),
          "The coordinates must match the basis and the totals.");
  const std::span entries(coordinates.data(), basis.size() * columns.size());
  without_gil([&] {
    add_combinations(team, basis, entries, columns, is_complex(shape.dtype));
  });
}

py::array_t<double> dots(Team& team, const py::array& left, const py::array& right) {
  const Block first = block_of(left, dtype_of(left), extent(left, 0));
  const Block second = block_of(right, first.dtype, first.rows);
  require(first.columns == second.columns, "The two blocks differ in width.");
  py::array_t<double> result(py::ssize_t_cast(first.columns));
  const Vector entries(result.mutable_data(), first.columns);
  without_gil([&] { column_dots(team, first, second, entries); });
  return result;
}

void define_operators(py::module_& module) {
  // Each instruction set has classes of its own, under the same C++ names.
  py::class_<Team>(module, "Team", py::module_local())
      .def(py::init<Size>())
      .def("disband", &Team::disband)
      .def_property_readonly("parts_helped", &Team::parts_helped);

  py::class_<Hermitian>(module, "Hermitian", py::module_local())
      .def("apply",
           [](Hermitian& matrix, Team& team, const py::array& x,
              const py::array& image) {
             const ConstVector operand = vector_of(x, matrix);
             const Vector result = writeable_vector_of(image, matrix);
             without_gil([&] { matrix.apply(team, operand, result); });
           })
      .def(
          "updated",
          [](Hermitian& matrix, const py::array& w, double weight) {
            return updated(matrix, vector_of(w, matrix), weight);
          },
          py::keep_alive<0, 1>())
      .def(
          "chained",
          [](Hermitian& first, const Arrays& bases, Hermitian& second) {
            return chained(first, columns_of<ConstVector>(bases, first), second);
          },
          py::keep_alive<0, 1>(), py::keep_alive<0, 2>(), py::keep_alive<0, 3>())
      .def("refined", &refined, py::keep_alive<0, 1>(), py::keep_alive<0, 2>())
      .def("trailing", &trailing, py::keep_alive<0, 1>());

  py::class_<Sparse>(module, "Sparse", py::module_local())
      .def(py::init(&make_sparse), py::keep_alive<1, 2>(), py::keep_alive<1, 3>(),
           py::keep_alive<1, 4>(), py::keep_alive<1, 6>(), py::keep_alive<1, 7>())
      .def("forward", product_method(&Sparse::forward, &Sparse::columns, &Sparse::rows))
      .def("adjoint", product_method(&Sparse::adjoint, &Sparse::rows, &Sparse::columns))
      .def("gram", product_method(&Sparse::gram, &Sparse::columns, &Sparse::columns))
      .def("gram_operator", &gram, py::keep_alive<0, 1>())
      .def("augmented_operator", &augmented, py::keep_alive<0, 1>())
      .def("sliced_gram_operator", copy_method(&sliced_gram))
      .def("sliced_augmented_operator", copy_method(&sliced_augmented))
      .def("sliced_operator", copy_method(&sliced));
}

void define_runs(py::module_& module) {
  module.def("chebyshev", &chebyshev_steps);
  module.def("lanczos", &lanczos_steps, "matrix"_a, "team"_a, "steps"_a, "floor"_a,
             "before"_a, "current"_a, "beta"_a, "scale"_a, "deflated"_a,
             "deflated_sketch"_a, "drift"_a, "pieces"_a, "stored"_a, "strict_from"_a,
             "sketch"_a, "loss_limit"_a, "negligible_loss"_a, "cleans_next"_a);
  py::class_<Minres>(module, "Minres", py::module_local())
      .def(py::init(&make_minres), py::keep_alive<1, 2>(), py::keep_alive<1, 4>(),
           py::keep_alive<1, 6>())
      .def("advance",
           [](Minres& solve, Team& team, Size steps) {
             without_gil([&] { steps = solve.advance(team, steps); });
             return steps;
           })
      .def_property_readonly("has_ended", &Minres::has_ended);
}

// Return the alphas and the betas of a run.
template <class Sequence>
std::pair<ConstVector, ConstVector> diagonals(const Sequence& alphas,
                                              const Sequence& betas) {
  require(alphas.size() == betas.size(), "There must be as many betas as alphas.");
  const auto size = static_cast<Size>(alphas.size());
  return {{alphas.data(), size}, {betas.data(), size}};
}

template <class Result>
auto at_point(Result (*kernel)(ConstVector, ConstVector, double)) {
  return [kernel](const Reals& alphas, const Reals& betas, double point) {
    const auto [diagonal, beside] = diagonals(alphas, betas);
    return kernel(diagonal, beside, point);
  };
}

Reals bisect_between(const Reals& alphas, const Reals& betas, Size first, Size stop) {
  const auto matrix = diagonals(alphas, betas);
  require(first <= stop && stop <= matrix.first.size(), "T has no such eigenvalues.");
  Reals result(py::ssize_t_cast(stop - first));
  const Vector values(result.mutable_data(), stop - first);
  without_gil([&] { bisect(matrix.first, matrix.second, first, values); });
  return result;
}

py::tuple eliminate_rows(const std::vector<double>& alphas,
                         const std::vector<double>& betas, double point,
                         std::tuple<double, double, Size> so_far) {
  const auto [diagonal, beside] = diagonals(alphas, betas);
  const auto [carried, logarithm, positive] = so_far;
  const auto state = eliminate(diagonal, beside, point, {carried, logarithm, positive});
  return py::make_tuple(state.carried, state.logarithm, state.positive);
}

py::tuple resolve_at(const Reals& alphas, const Reals& betas, const Reals& values,
                     double damping, const Reals& sides) {
  const auto matrix = diagonals(alphas, betas);
  require(values.ndim() == 1 && sides.ndim() == 2 && sides.shape(0) == values.size() &&
              sides.shape(1) == alphas.size() && alphas.size() > 0,
          "Each value needs a right-hand side as long as T.");
  const auto count = static_cast<Size>(sides.size());
  py::array_t<Complex> solved({sides.shape(0), sides.shape(1)});
  py::array_t<Complex> last({sides.shape(0), sides.shape(1)});
  const ConstVector shifts(values.data(), extent(values, 0));
  const ConstVector given(sides.data(), count);
  const std::span first(solved.mutable_data(), count);
  const std::span second(last.mutable_data(), count);
  without_gil([&] {
    resolve(matrix.first, matrix.second, shifts, damping, given, first, second);
  });
  return py::make_tuple(solved, last);
}

void define(py::module_& module) {
  module.def("has_avx2", &has_avx2);
  define_operators(module);
  define_runs(module);
  define_factors(module);
  module.def("inner_products", &inner_products);
  module.def("add_combinations", &combine);
  module.def("column_dots", &dots);
  module.def("count_below", at_point(&count_below));
  module.def("bisect", &bisect_between);
  module.def("eliminate", &eliminate_rows);
  module.def("resolve", &resolve_at);
  module.def("christoffel", at_point(&christoffel));
}

} // namespace
} // namespace jdsvds

PYBIND11_MODULE(baseline, module) { jdsvds::define(module); }
PYBIND11_MODULE(avx2, module) { jdsvds::define(module); }

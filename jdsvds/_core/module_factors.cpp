// The Python interface of the sparse factorisation and its analysis.
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <optional>

#include "dissection.hpp"
#include "gil.hpp"
#include "gram_matrix.hpp"
#include "minimum_degree.hpp"
#include "numpy.hpp"
#include "substitution.hpp"

namespace jdsvds {
namespace {

// As unsigned, a negative index is too large.
std::span<const Index> indices_of(const py::array& array) {
  require(holds<std::int32_t>(array) && array.ndim() == 1,
          "An array of indices must be a vector with 32 bits to an entry.");
  const void* data = bytes_of(array).data();
  return {static_cast<const Index*>(data), extent(array, 0)};
}

Pattern square_pattern(const py::array& starts, const py::array& indices) {
  return {indices_of(starts), indices_of(indices), extent(starts, 0) - 1};
}

Indices copy_of(const py::array& array) {
  const auto indices = indices_of(array);
  return {indices.begin(), indices.end()};
}

py::array as_array(const Indices& indices) {
  return {py::dtype::of<std::int32_t>(), py::ssize_t_cast(indices.size()),
          static_cast<const void*>(indices.data())};
}

template <class Made, class... Arguments>
std::unique_ptr<Made> make(const Arguments&... arguments) {
  std::unique_ptr<Made> made;
  without_gil([&] { made = std::make_unique<Made>(arguments...); });
  return made;
}

template <class Scalar>
py::tuple gram_as(Team& team, const Pattern& pattern, const py::array& values) {
  const void* data = bytes_of(values).data();
  const std::span entries(static_cast<const Scalar*>(data),
                          bytes_of(values).size() / sizeof(Scalar));
  std::unique_ptr<GramMatrix> gram;
  without_gil([&] { gram = std::make_unique<GramMatrix>(pattern, team); });
  const Size count = gram->starts().back();
  py::array_t<std::int32_t> indices(py::ssize_t_cast(count));
  py::array_t<Scalar> sums(py::ssize_t_cast(count));
  const std::span places(std::bit_cast<Index*>(indices.mutable_data()), count);
  const std::span totals(sums.mutable_data(), count);
  without_gil([&] { gram->fill(team, entries, places, totals); });
  return py::make_tuple(sums, indices, as_array(gram->starts()));
}

py::tuple gram_matrix(Team& team, const py::array& starts, const py::array& indices,
                      const py::array& values, Size columns) {
  const Pattern pattern(indices_of(starts), indices_of(indices), columns);
  return is_complex(Shape(values).dtype) ? gram_as<Complex>(team, pattern, values)
                                         : gram_as<double>(team, pattern, values);
}

void define_orderings(py::module_& module) {
  py::class_<Graph>(module, "Graph", py::module_local())
      .def(py::init([](const py::array& starts, const py::array& indices) {
        const Pattern pattern = square_pattern(starts, indices);
        Graph graph;
        without_gil([&] { graph = graph_of(pattern); });
        return graph;
      }));

  py::class_<ReducedGraph>(module, "ReducedGraph", py::module_local())
      .def(py::init(&make<ReducedGraph, Graph, Index, Size>))
      .def_property_readonly("variables", &ReducedGraph::variables)
      .def_property_readonly("edges", [](const ReducedGraph& reduced) {
        return reduced.graph().neighbours.items.size();
      });

  py::class_<Dissection>(module, "Dissection", py::module_local())
      .def(py::init(&make<Dissection, ReducedGraph>))
      .def("cut",
           [](Dissection& dissection, Team& team, Size smallest) {
             without_gil([&] { dissection.cut(team, smallest); });
             return dissection.separated();
           })
      .def("stages",
           [](const Dissection& dissection) { return as_array(dissection.stages()); });

  py::class_<MinimumDegree>(module, "MinimumDegree", py::module_local())
      .def(py::init([](const ReducedGraph& reduced, const py::array& stages) {
             return make<MinimumDegree>(reduced, copy_of(stages));
           }),
           py::keep_alive<1, 2>())
      .def("advance", [](MinimumDegree& run,
                         Size visits) { without_gil([&] { run.advance(visits); }); })
      .def("order", [](const MinimumDegree& run) { return as_array(run.order()); })
      .def_property_readonly("has_ended", &MinimumDegree::has_ended)
      .def_property_readonly("visits", &MinimumDegree::visits)
      .def_property_readonly("least_entries", &MinimumDegree::least_entries)
      .def_property_readonly("least_work", &MinimumDegree::least_work);
}

void define_layouts(py::module_& module) {
  using Tree = EliminationTree;
  py::class_<Tree>(module, "EliminationTree", py::module_local())
      .def(py::init([](const Graph& graph, const py::array& order) {
             return make<Tree>(graph, copy_of(order));
           }),
           py::keep_alive<1, 2>())
      .def_property_readonly("order", [](const Tree& x) { return as_array(x.order); })
      .def("footprint",
           [](const Tree& tree) {
             const Partition partition(tree);
             return py::make_tuple(partition.nodes.size(), partition.rows,
                                   partition.values);
           })
      .def_property_readonly("size", &Tree::size)
      .def_readonly("entries", &Tree::entries)
      .def_readonly("work", &Tree::work);

  py::class_<Supernodes>(module, "Supernodes", py::module_local())
      .def(py::init(&make<Supernodes, Tree>));

  py::class_<Schedule>(module, "Schedule", py::module_local())
      .def(py::init(&make<Schedule, Supernodes, Team>), py::keep_alive<1, 2>());
}

bool advance(Ldl& ldl, Team& team, const py::array& starts, const py::array& indices,
             const py::array& values, const std::optional<py::capsule>& blas) {
  const Pattern pattern = square_pattern(starts, indices);
  const ConstVector entries = vector_of(values, {ldl.dtype(), extent(values, 0)});
  Gemm gemm = blas ? blas->get_pointer() : nullptr;
  bool has_ended = false;
  without_gil([&] { has_ended = ldl.advance(team, pattern, entries, gemm); });
  return has_ended;
}

void solve_block(const Ldl& ldl, const Schedule& schedule, Team& team,
                 const py::array& b, const py::array& x) {
  const Block given = block_of(b, ldl.dtype(), ldl.layout().size());
  const Block solved = block_of(x, ldl.dtype(), ldl.layout().size());
  require(given.columns == solved.columns, "The two blocks differ in width.");
  require_writeable(x);
  without_gil([&] { solve(ldl, schedule, team, given, solved); });
}

} // namespace

void define_factors(py::module_& module) {
  module.def("gram_matrix", &gram_matrix);
  define_orderings(module);
  define_layouts(module);
  py::class_<Ldl>(module, "Ldl", py::module_local())
      .def(py::init([](const Supernodes& layout, bool is_complex) {
             return make<Ldl>(layout,
                              is_complex ? Dtype::kComplex128 : Dtype::kFloat64);
           }),
           py::keep_alive<1, 2>())
      .def("advance", &advance)
      .def("solve", &solve_block)
      .def("inverse", &inverse, py::keep_alive<0, 1>(), py::keep_alive<0, 2>())
      .def("pivots",
           [](const Ldl& ldl) {
             const ConstVector pivots = ldl.pivots();
             return py::array_t<double>(py::ssize_t_cast(pivots.size()), pivots.data());
           })
      .def("growth", [](const Ldl& ldl) {
        double growth = 0;
        without_gil([&] { growth = ldl.growth(); });
        return growth;
      });
}

} // namespace jdsvds

#include "conversions.hpp"
#include "iqp/forward/completion.hpp"
#include "iqp/forward/program_scaling.hpp"
#include "iqp/forward/pullback.hpp"
#include "iqp/linalg/parallel.hpp"

namespace iqp::python {

Resources interruptible(int threads, double time_limit) {
  const auto poll = [owner = std::this_thread::get_id(), clock = Stopwatch(),
                     checked = 0.0]() mutable {
    if (!Py_IsInitialized()) throw OutOfTime();
    if (std::this_thread::get_id() != owner || clock.seconds() - checked < kSignalInterval) return;
    checked = clock.seconds();
    const WithGil gil;
  };
  return {threads, poll, Stopwatch(time_limit)};
}

void define_forward(py::module_& m) {
  m.def("limit_new_threads", [](const std::vector<std::uintptr_t>& addresses) {
    thread_limiters.clear();
    for (const auto address : addresses)
      thread_limiters.push_back(reinterpret_cast<void (*)(int)>(address));
  });
  py::class_<Optima>(m, "Optima")
      .def_readonly("points", &Optima::points)
      .def_readonly("multipliers", &Optima::multipliers)
      .def_property_readonly("outcomes", [](const Optima& found) {
        const auto codes = reinterpret_cast<const std::int8_t*>(found.outcomes.data());
        return py::array_t<std::int8_t>(found.outcomes.size(), codes);
      });
  py::class_<ForwardModel>(m, "ForwardModel")
      .def(py::init([](const Compressed& G, Matrix factors, Index negative_count,
                       const Vector& typical_cost, const Polyhedra& sets) {
        Hessian copied{transposed_copy(G, sets.size()), std::move(factors), negative_count};
        const WithoutGil no_gil;  // after the copy, as G holds Python's objects
        return ForwardModel(std::move(copied), typical_cost, sets);
      }))
      .def_property_readonly("uses_blas", &ForwardModel::uses_blas)
      .def_property_readonly("has_one_optimum", &ForwardModel::has_one_optimum)
      .def(
          "solve",
          [](const ForwardModel& model, MatrixView costs, const Polyhedra& sets, double mu,
             MatrixView anchors,
             int threads) { return model.solve(costs, sets, mu, anchors, interruptible(threads)); },
          NoGil());
  py::class_<Pullback>(m, "Pullback")
      .def(py::init([](const ForwardModel& model, const Polyhedra& sets, double mu,
                       const Optima& found, int threads) {
        const WithoutGil no_gil;
        return std::make_unique<Pullback>(model, sets, mu, found, interruptible(threads));
      }))
      .def(
          "apply",
          [](const Pullback& pullback, MatrixView by_point, int threads) {
            auto [costs, lower, upper] = pullback.apply(by_point, interruptible(threads));
            return std::tuple(std::move(costs), std::move(lower), std::move(upper));
          },
          NoGil());

  py::class_<Terms>(m, "Terms")
      .def(py::init([](std::array<Index, 4> sizes, IndexVector rows, IndexVector columns,
                       IndexVector coefficients, Matrix varying, Vector shared, Vector base,
                       const std::vector<std::tuple<int, Index, double>>& listed) {
        RowCones cones;
        for (const auto& [kind, size, exponent] : listed)
          cones.push_back({RowCone::Kind(kind), row_count(cones), size, exponent});
        return Terms{{sizes[0], sizes[1], sizes[2], sizes[3]},
                     std::move(rows),
                     std::move(columns),
                     std::move(coefficients),
                     std::move(varying),
                     std::move(shared),
                     std::move(base),
                     std::move(cones)};
      }))
      .def_readonly("rows", &Terms::rows)
      .def_readonly("columns", &Terms::columns)
      .def_readonly("coefficients", &Terms::coefficients)
      .def_readonly("varying", &Terms::varying)
      .def_readonly("shared", &Terms::shared)
      .def_property_readonly("cones", [](const Terms& terms) {
        std::vector<std::tuple<int, Index, double, Index, double>> listed;
        for (const RowCone& cone : terms.cones)
          listed.emplace_back(int(cone.kind), cone.size, cone.exponent, cone.first, cone.shift);
        return listed;
      });
  py::class_<Programs>(m, "Programs").def_readonly("terms", &Programs::terms);
  py::class_<Completion>(m, "Completion")
      .def(py::init<const Programs&, const IndexVector&, Matrix, Matrix>(), NoGil())
      .def(
          "solve",
          [](Completion& completion, const Vector& values, int threads) {
            return completion.solve(values, interruptible(threads));
          },
          NoGil())
      .def_property_readonly("points", &Completion::points)
      .def_property_readonly("displacements", &Completion::displacements);
  m.attr("GAP_STEP") = GapSettings::kGapStep;
  m.attr("GAP_CELLS_FOR_START") = GapSettings::kCellsForStart;
  m.attr("GAP_RIDGE") = GapSettings::kRidge;
  m.attr("GAP_ACCURACY") = GapSettings::kAccuracy;
  py::class_<ProgramOptima, Optima>(m, "ProgramOptima")
      .def_readonly("solutions", &ProgramOptima::solutions)
      .def_readonly("units", &ProgramOptima::units);
  py::class_<ObservedSizes>(m, "ObservedSizes").def(py::init<Vector, Vector, IndexVector, Index>());
  m.def(
      "solve_programs_checked",
      [](const Terms& terms, const Vector& learned, double mu, const ObservedSizes& observed,
         const IndexVector& decisions, const IndexVector& kept, int threads) {
        return solve_all_checked(terms, learned, mu, observed, decisions, kept,
                                 interruptible(threads));
      },
      NoGil());
}

}  // namespace iqp::python

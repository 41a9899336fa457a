#include "conversions.hpp"
#include "iqp/fit/fit.hpp"

namespace iqp::python {

void define_fit(py::module_& m) {
  py::class_<Polyhedra>(m, "Polyhedra")
      .def(py::init([](Matrix normals, Matrix lower, Matrix upper) {
        return Polyhedra{std::move(normals), std::move(lower), std::move(upper)};
      }));
  m.def(
      "project_all",
      [](const Polyhedra& sets, MatrixView targets) {
        Projections found = project_all(sets, targets);
        return std::pair(std::move(found.points), std::move(found.is_feasible));
      },
      NoGil());
  py::class_<GapSolution>(m, "GapSolution")
      .def_readonly("theta", &GapSolution::theta)
      .def_readonly("cone_multiplier", &GapSolution::cone_multiplier)
      .def_readonly("z", &GapSolution::z)
      .def_readonly("row_multipliers", &GapSolution::row_multipliers)
      .def_readonly("info", &GapSolution::info);
  py::class_<Fit>(m, "Fit")
      .def(py::init<const ParameterMap&, Matrix, Vector, Vector, Vector, Vector>(),
           py::keep_alive<1, 2>())
      .def("minimize_gap", &Fit::minimize_gap, NoGil())
      .def("linearize_decisions", &Fit::linearize_decisions, NoGil())
      .def("decision_step", &Fit::decision_step, NoGil())
      .def("decision_hessian", &Fit::decision_hessian, NoGil());
}

}  // namespace iqp::python

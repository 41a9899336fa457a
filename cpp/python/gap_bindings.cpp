#include "conversions.hpp"
#include "iqp/conic/gap/fit.hpp"

namespace iqp::python {

void define_fit(py::module_& m) {
  py::class_<Polyhedra>(m, "Polyhedra")
      .def(py::init([](Matrix normals, Matrix lower, Matrix upper) {
        return Polyhedra{std::move(normals), std::move(lower), std::move(upper)};
      }))
      .def_static("sparse", [](const Compressed& rows, Index n, Matrix lower, Matrix upper) {
        return Polyhedra{Matrix(n, 0), std::move(lower), std::move(upper),
                         transposed_copy(rows, n)};
      });
  m.def("project_all", project_all, NoGil());
  py::class_<Activities>(m, "Activities")
      .def_readonly("at_lower", &Activities::at_lower)
      .def_readonly("at_upper", &Activities::at_upper)
      .def_readonly("allowed_slacks", &Activities::allowed_slacks);
  m.def("find_activities", find_activities, NoGil());
  py::class_<GapSolution>(m, "GapSolution")
      .def_readonly("theta", &GapSolution::theta)
      .def_readonly("cone_multiplier", &GapSolution::cone_multiplier)
      .def_readonly("z", &GapSolution::z)
      .def_readonly("multipliers", &GapSolution::multipliers)
      .def_readonly("info", &GapSolution::info);
  py::class_<Fit>(m, "Fit")
      .def(py::init<const ParameterMap&, Matrix, Vector, Vector, Vector, Vector>(),
           py::keep_alive<1, 2>())
      .def(
          "minimize_gap",
          [](Fit& fit, const Matrix& constants, const Polyhedra& sets, double sigma,
             double allowed_imbalance, Vector start, const Settings& settings) {
            return fit.minimize_gap({constants, sets, sigma, allowed_imbalance}, std::move(start),
                                    settings);
          },
          NoGil());
}

}  // namespace iqp::python

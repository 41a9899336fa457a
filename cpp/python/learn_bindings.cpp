#include <pybind11/functional.h>

#include "conversions.hpp"
#include "iqp/forward/dense_system.hpp"
#include "iqp/forward/sparse_system.hpp"
#include "iqp/learn/least_squares.hpp"
#include "iqp/learn/objective_map.hpp"
#include "iqp/learn/program_map.hpp"

namespace iqp::python {

void define_learning(py::module_& m) {
  py::class_<ObjectiveFrame>(m, "ObjectiveFrame")
      .def(py::init<Matrix, Matrix, Matrix, Vector, Mask, Matrix, Matrix>());
  py::class_<ProblemMap>(m, "ProblemMap");
  py::class_<ObjectiveMap, ProblemMap>(m, "ObjectiveMap")
      .def(py::init<const ParameterMap&, Vector, ObjectiveFrame, const Polyhedra&>(),
           py::keep_alive<1, 2>(), py::keep_alive<1, 5>())
      .def("user_matrix", &ObjectiveMap::user_matrix)
      .def("user_errors", &ObjectiveMap::user_errors, NoGil());
  py::class_<Programs, std::shared_ptr<Programs>>(m, "Programs").def(py::init<Terms, Vector>());
  py::class_<Expansion>(m, "Expansion").def(py::init<std::shared_ptr<Programs>, Vector, Matrix>());
  py::class_<ProgramMap, ProblemMap>(m, "ProgramMap")
      .def(py::init<ProgramMap::Expander, Mask, Vector, Vector>())
      .def("normal_matrix", &ProgramMap::normal_matrix)
      .def("predict", [](const ProgramMap& map, Vector theta, double mu) {
        return map.predict(std::move(theta), mu, nullptr, {1});
      });
  // With `predict`, this lets the derivatives be held against differences.
  m.def("gradient_at", [](ProblemMap& map, const Prediction& at, const Matrix& residuals) {
    map.linearize(at, residuals, Matrix::Ones(residuals.rows(), residuals.cols()), {1});
    return map.gradient(0, residuals.cols());
  });
  py::class_<Prediction>(m, "Prediction").def_readonly("seen", &Prediction::seen);
  py::class_<Observations>(m, "Observations").def(py::init<Matrix, Matrix, Vector>());
  py::class_<Prior>(m, "Prior").def(py::init<Vector, IndexVector, Vector, Vector, Mask>());
  py::class_<Learned>(m, "Learned")
      .def_readonly("theta", &Learned::theta)
      .def_readonly("noise", &Learned::noise)
      .def_readonly("widths", &Learned::widths)
      .def_readonly("weights", &Learned::weights)
      .def_readonly("prediction", &Learned::prediction)
      .def_readonly("info", &Learned::info);
  m.def("least_squares", least_squares, NoGil());
  m.def("covariance_root", covariance_root, NoGil());
}

}  // namespace iqp::python

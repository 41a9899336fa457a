#include "conversions.hpp"
#include "iqp/inverse_qp/activity.hpp"

#include <deque>

namespace iqp::python {

void define_activity(py::module_& m) {
  py::class_<ActivityTolerances>(m, "ActivityTolerances")
      .def(py::init([](double active_tol, Vector sizes, Vector scale, Vector errors) {
        return ActivityTolerances{active_tol, std::move(sizes), std::move(scale),
                                  std::move(errors)};
      }));
  py::class_<Activity>(m, "Activity")
      .def_readonly("lower_slacks", &Activity::lower_slacks)
      .def_readonly("upper_slacks", &Activity::upper_slacks)
      .def_readonly("terms", &Activity::terms)
      .def_readonly("units", &Activity::units)
      .def_readonly("allowed_slacks", &Activity::allowed_slacks)
      .def_readonly("at_lower", &Activity::at_lower)
      .def_readonly("at_upper", &Activity::at_upper);
  using Given = std::tuple<py::object, Vector, Vector>;
  m.def("find_activity", [](const std::vector<Given>& given, const Vector& x,
                            const ActivityTolerances& tolerances) {
    std::deque<SparseMatrix> sparse;
    std::deque<Array> dense;
    std::vector<ConstraintBlock> blocks;
    for (const auto& [matrix, lower, upper] : given) {
      ConstraintBlock& block = blocks.emplace_back(ConstraintBlock{lower, upper});
      if (py::isinstance<py::tuple>(matrix)) {
        block.sparse = &sparse.emplace_back(transposed_copy(matrix.cast<Compressed>(), x.size()));
      } else if (!matrix.is_none()) {
        block.dense.emplace(transposed_view(dense.emplace_back(matrix.cast<Array>())));
      }
    }
    return find_activity(blocks, x, tolerances);
  });
}

}  // namespace iqp::python

// Only this folder knows Python. Matrices arrive in C order, so they are read as transposes.
#pragma once

#include <pybind11/eigen.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "gil.hpp"
#include "iqp/forward/resources.hpp"
#include "iqp/linalg/types.hpp"

namespace iqp::python {

namespace py = pybind11;
using namespace py::literals;

using NoGil = py::call_guard<WithoutGil>;
using Array = py::array_t<double, py::array::c_style>;
using Indices = py::array_t<int, py::array::c_style | py::array::forcecast>;
using Compressed = std::tuple<Indices, Indices, Array>;  // a CSR matrix's indptr, indices, data

inline Eigen::Map<const Matrix> transposed_view(const Array& array) {
  return {array.data(), array.shape(1), array.shape(0)};
}

inline SparseMatrix transposed_copy(const Compressed& matrix, Index columns) {
  const auto& [starts, indices, values] = matrix;
  return Eigen::Map<const SparseMatrix>(columns, starts.size() - 1, values.size(), starts.data(),
                                        indices.data(), values.data());
}

// For a call on this thread that has released the GIL. Ctrl-C ends it, and so does Python's exit.
Resources interruptible(int threads, double time_limit = HUGE_VAL);

void define_activity(py::module_& m);
void define_fit(py::module_& m);
void define_forward(py::module_& m);
void define_learning(py::module_& m);

}  // namespace iqp::python

#include "conversions.hpp"

#include "iqp/conic/one_decision/parametrized.hpp"
#include "iqp/inverse_qp/jacobian/sparse/sparse_projection.hpp"
#include "iqp/inverse_qp/paths/blocks.hpp"
#include "iqp/inverse_qp/paths/unstructured.hpp"
#include "iqp/iteration/constants.hpp"
#include "iqp/linalg/lapack.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp::python {
namespace {

void bind_lapack(const py::dict& capsules) {
  const auto resolve = [&](const std::string& name, const std::string& expected) {
    const auto capsule = capsules[name.c_str()].cast<py::capsule>();
    std::string signature = capsule.name();
    // Cython spells SciPy's typedef for double as __pyx_t_…_d.
    for (std::size_t at; (at = signature.find("__pyx_t_")) != std::string::npos;) {
      const std::size_t end = signature.find(' ', at);
      if (end == std::string::npos || signature.compare(end - 2, 2, "_d") != 0) break;
      signature.replace(at, end - at, "double");
    }
    if (signature != expected) {
      throw py::import_error("SciPy's " + name + " has the signature '" + signature +
                             "', but iqp_fast needs '" + expected +
                             "'; install a SciPy built with 32-bit LAPACK integers");
    }
    return capsule.get_pointer();
  };
  lapack::bind(resolve);
}

// Reading a bound class's attributes would take a tenth of a small solve.
py::tuple as_tuple(const Step& step) {
  return py::make_tuple(step.iteration, step.merit, step.smoothing, step.length,
                        step.cgs_iterations, step.evaluations, step.residual, step.seconds);
}

Settings make_settings(double tolerance, int max_iterations, double time_limit,
                       double least_gradient, bool paper, double start,
                       const py::object& callback) {
  const auto observer = [listener = py::handle(callback), checked = 0.0](const Step& step) mutable {
    if (listener.is_none() && step.seconds - checked < kSignalInterval) return false;
    checked = step.seconds;
    const WithGil gil;
    return !listener.is_none() && gil.call(listener, py::make_tuple(as_tuple(step))).cast<bool>();
  };
  return {tolerance, max_iterations, time_limit, least_gradient, paper, start, observer};
}

Problem make_problem(Vector c0, Vector x0, double G0_norm, double x0_norm,
                     const py::object& general, IndexVector bound_variables, Vector bound_signs,
                     Mask is_equality, Vector is_cost_fixed) {
  Problem problem{std::move(c0), std::move(x0), G0_norm, x0_norm, {}, std::move(is_cost_fixed)};
  if (py::isinstance<Array>(general)) {
    problem.rows.dense.emplace(transposed_view(general.cast<Array>()));
  } else {
    problem.rows.sparse = transposed_copy(general.cast<Compressed>(), problem.c0.size());
  }
  problem.rows.bound_variables = std::move(bound_variables);
  problem.rows.bound_signs = std::move(bound_signs);
  problem.rows.is_equality = std::move(is_equality);
  return problem;
}

const char* status_name(Status status) {
  constexpr const char* kNames[] = {"solved",  "max_iter",        "time_limit", "stopped",
                                    "stalled", "numerical_error", "paper_stop", "infeasible"};
  return kNames[static_cast<int>(status)];
}

// Releases the GIL unless the work is so small that handing it over would cost more.
std::optional<WithoutGil> release_for(Index n) {
  if (n < 200) return std::nullopt;
  return std::optional<WithoutGil>(std::in_place);
}

void define_solutions(py::module_& m) {
  py::class_<Info>(m, "Info")
      .def_property_readonly("status", [](const Info& info) { return status_name(info.status); })
      .def_property_readonly("history",
                             [](const Info& info) {
                               py::list rows;
                               for (const Step& step : info.history) rows.append(as_tuple(step));
                               return rows;
                             })
      .def_readonly("projection_error", &Info::projection_error)
      .def_readonly("setup_seconds", &Info::setup_seconds)
      .def_readonly("newton_seconds", &Info::newton_seconds);
  py::class_<DualSolution>(m, "DualSolution")
      .def_readonly("z", &DualSolution::z)
      .def_readonly("multipliers", &DualSolution::multipliers)
      .def_readonly("info", &DualSolution::info);
  py::class_<GeneralSolution, DualSolution>(m, "GeneralSolution")
      .def("times_x0", [](const GeneralSolution& found) { return Vector(found.G.times_x0()); })
      .def(
          "change_norm", [](const GeneralSolution& found) { return found.G.change_norm(); },
          NoGil())
      .def("factors", [](const GeneralSolution& found) {
        auto [columns, half_width, adds_to_G0] = [&] {
          const auto no_gil = release_for(found.z.size());
          return found.G.factors();
        }();
        return py::make_tuple(std::move(columns), half_width, adds_to_G0);
      });
  py::class_<LowRankSolution, DualSolution>(m, "LowRankSolution")
      .def_readonly("magnitudes", &LowRankSolution::magnitudes)
      .def_readonly("vectors", &LowRankSolution::vectors);
  py::class_<BlockSolution, DualSolution>(m, "BlockSolution")
      .def("matrix", [](const BlockSolution& solution) {
        const SparseMatrix& G = solution.G;
        return Compressed(Indices(G.cols() + 1, G.outerIndexPtr()),
                          Indices(G.nonZeros(), G.innerIndexPtr()),
                          Array(G.nonZeros(), G.valuePtr()));
      });
  py::class_<ParametrizedSolution, DualSolution>(m, "ParametrizedSolution")
      .def_readonly("theta", &ParametrizedSolution::theta)
      .def_readonly("cone_multiplier", &ParametrizedSolution::cone_multiplier)
      .def_readonly("last_cone_multiplier", &ParametrizedSolution::last_cone_multiplier);
}

void define_solvers(py::module_& m) {
  py::class_<Settings>(m, "Settings").def(py::init(&make_settings), py::keep_alive<1, 8>());
  py::class_<Problem>(m, "Problem").def(py::init(&make_problem), py::keep_alive<1, 6>());
  py::class_<EstimateOperator>(m, "EstimateOperator")
      .def(
          "is_definite",
          [](const EstimateOperator& G0, double shift) { return bool(G0.factor(shift)); }, NoGil());
  m.def(
      "dense_estimate", [](const Array& G0) { return dense_estimate(transposed_view(G0)); },
      "G0"_a.noconvert(), py::keep_alive<0, 1>());
  m.def(
      "factor_estimate",
      [](const Array& exposures, Vector signs, Vector specific) {
        return factor_estimate(transposed_view(exposures), std::move(signs), std::move(specific));
      },
      "exposures"_a.noconvert(), "signs"_a, "specific"_a, py::keep_alive<0, 1>());
  m.def("sparse_estimate", [](const Compressed& G0, double max_entries) {
    const SparseMatrix matrix = transposed_copy(G0, std::get<0>(G0).size() - 1);
    const WithoutGil no_gil;
    return sparse_estimate(matrix, max_entries);
  });
  py::class_<Eigenbasis, std::shared_ptr<Eigenbasis>>(m, "Eigenbasis")
      .def(py::init([](const Array& G0) {
        const WithoutGil no_gil;
        return std::make_shared<Eigenbasis>(transposed_view(G0));
      }));
  m.def(
      "solve_general",
      [](const Array& G0, std::shared_ptr<Eigenbasis> shared, const Problem& problem,
         const Settings& settings) {
        return solve_general(transposed_view(G0), std::move(shared), problem, settings);
      },
      NoGil());
  m.def("solve_low_rank", solve_low_rank, NoGil());
  m.def("solve_blocks",
        [](const Compressed& G0, const IndexVector& members, const IndexVector& starts,
           const Problem& problem, const Settings& settings, bool uses_convex_loop) {
          const SparseMatrix matrix = transposed_copy(G0, problem.x0.size());
          const WithoutGil no_gil;
          return (uses_convex_loop ? solve_blocks_in_parameters : solve_blocks)(
              matrix, members, starts, problem, settings);
        });
  py::class_<ParameterMap>(m, "ParameterMap")
      .def(py::init([](IndexVector members, IndexVector starts, const Compressed& basis,
                       const Vector& offset, const Vector& floor) {
        return ParameterMap(std::move(members), std::move(starts),
                            transposed_copy(basis, offset.size()), offset, floor);
      }))
      .def_static("of_full_blocks", &ParameterMap::of_full_blocks)
      .def_static("of_entries",
                  py::overload_cast<IndexVector, IndexVector>(&ParameterMap::of_entries))
      .def_static("of_entries", [](IndexVector rows, IndexVector columns, const Compressed& basis,
                                   const Vector& offset, const Vector& floor) {
        return ParameterMap::of_entries(std::move(rows), std::move(columns),
                                        transposed_copy(basis, offset.size()), offset, floor);
      });
  py::class_<Cliques>(m, "Cliques")
      .def(py::init<IndexVector, IndexVector>())
      .def_readonly("members", &Cliques::members)
      .def_readonly("starts", &Cliques::starts);
  py::class_<ChordalExtension>(m, "ChordalExtension")
      .def(py::init([](const Compressed& pattern, double most_entries) {
        const SparseMatrix matrix = transposed_copy(pattern, std::get<0>(pattern).size() - 1);
        const WithoutGil no_gil;
        return chordal_extension(matrix, most_entries);
      }))
      .def_readonly("cliques", &ChordalExtension::cliques)
      .def_readonly("largest_clique", &ChordalExtension::largest_clique)
      .def_readonly("fill", &ChordalExtension::fill)
      .def_readonly("factor_entries", &ChordalExtension::factor_entries)
      .def_readonly("flops", &ChordalExtension::flops);
  m.def("solve_parametrized", solve_parametrized, NoGil());
  m.def("solve_fixed", solve_fixed, NoGil());
}

// The G of the sparse path, with its factors.
struct SparseOperator {
  SparseOperator(const OrderedEstimate& G0, double error, Vector x0, const Vector& z)
      : pattern(G0.matrix, G0.ordering),
        projection(G0, pattern, G0.factor_count(error), std::move(x0)) {
    projection.move_to(z);
  }

  const LdlPattern pattern;
  SparseProjection projection;
};

void define_sparse_path(py::module_& m) {
  py::class_<OrderedEstimate>(m, "OrderedEstimate")
      .def(py::init([](const Compressed& G0, double max_entries, int threads) {
        const SparseMatrix matrix = transposed_copy(G0, std::get<0>(G0).size() - 1);
        const WithoutGil no_gil;
        return std::make_unique<OrderedEstimate>(matrix, max_entries, threads);
      }))
      .def("factor_count", &OrderedEstimate::factor_count)
      .def_property_readonly("entries",
                             [](const OrderedEstimate& G0) { return G0.ordering.entries; })
      .def_property_readonly("flops", [](const OrderedEstimate& G0) { return G0.ordering.flops; });
  py::class_<SparseSolution, DualSolution>(m, "SparseSolution")
      .def_readonly("gradient", &SparseSolution::gradient)
      .def_readonly("change_norm", &SparseSolution::change_norm);
  py::class_<SparseOperator>(m, "SparseOperator")
      .def(py::init([](const OrderedEstimate& G0, double error, const Vector& x0, const Vector& z) {
             const WithoutGil no_gil;
             return std::make_unique<SparseOperator>(G0, error, x0, z);
           }),
           py::keep_alive<1, 2>())
      .def(
          "times", [](const SparseOperator& G, const Vector& v) { return G.projection.times(v); },
          NoGil());
  m.def("solve_sparse", solve_sparse, NoGil());
}

void define_dense_helpers(py::module_& m) {
  m.def("symmetrize", [](const Array& matrix) {
    const Index n = matrix.shape(0);
    Array out({n, n});
    const auto report = [&, view = Eigen::Map<Matrix>(out.mutable_data(), n, n)] {
      const auto no_gil = release_for(n);
      return symmetrize(transposed_view(matrix), Eigen::Map<Matrix>(view));
    }();
    return py::make_tuple(out, report.finite, report.largest_above, report.largest_below,
                          report.largest_gap);
  });
  m.def("assemble",
        [](const std::optional<Array>& base, MatrixView half, MatrixView left, MatrixView right) {
          const Index n = left.rows();
          Array out({n, n});
          Eigen::Map<Matrix> view(out.mutable_data(), n, n);
          std::optional<MatrixView> start;
          if (base) start.emplace(transposed_view(*base));
          {
            const auto no_gil = release_for(n + half.cols() + 2 * left.cols());
            assemble(start, half, left, right, view);
          }
          return out;
        });
}

}  // namespace
}  // namespace iqp::python

PYBIND11_MODULE(_core, m) {
  using namespace iqp;
  using namespace iqp::python;
  py::register_exception<LapackError>(m, "LapackError", PyExc_RuntimeError);
  py::register_exception<UnsuitableEstimate>(m, "UnsuitableEstimate");
  py::register_exception_translator([](std::exception_ptr thrown) {
    try {
      std::rethrow_exception(thrown);
    } catch (const TooLarge& error) {
      py::set_error(py::module_::import("iqp_fast").attr("TooLargeError"), error.what());
    } catch (const LostDefiniteness&) {
      py::set_error(py::module_::import("iqp_fast").attr("IqpError"),
                    "the optimality conditions are singular to rounding, so there is no "
                    "derivative; remove dependent constraints, or use a min_eigenvalue");
    }
  });
  Py_AtExit(WithoutGil::wait_for_all);
  m.attr("ROUNDING_SHARE") = kRoundingShare;
  m.attr("MOST_ALLOWANCE") = kMostAllowance;
  m.attr("MOST_LEVERAGE") = kMostLeverage;
  m.attr("GAP_SHARE") = kGapShare;
  m.attr("SPARSE_SHARE") = kSparseShare;
  m.attr("LEAST_SPARSE_ORDER") = kLeastSparseOrder;
  m.attr("MOST_FACTOR_ENTRIES") = kMostFactorEntries;
  m.def("bind_lapack", bind_lapack);
  define_solutions(m);
  define_solvers(m);
  define_sparse_path(m);
  define_dense_helpers(m);
  define_activity(m);
  define_fit(m);
  define_forward(m);
  define_learning(m);
}

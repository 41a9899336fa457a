#include "conversions.hpp"
#include "iqp/distributed/distributed_predictor.hpp"
#include "iqp/distributed/worker.hpp"
#include "iqp/estimator/local_predictor.hpp"
#include "iqp/estimator/models/objective_draws.hpp"
#include "iqp/estimator/models/program_starts.hpp"
#include "iqp/estimator/multistart.hpp"

namespace iqp::python {
namespace {

// The Python object must outlive the result, whose functions are called without the GIL.
Tabulator tabulator_of(py::handle compiler) {
  const auto probe = [compiler](const Vector& sizes) {
    const WithGil gil;
    return gil.call(compiler.attr("probe"), py::make_tuple(sizes)).cast<std::pair<Terms, bool>>();
  };
  const auto expand = [compiler](const Vector& values, const Matrix& moved, double step) {
    const WithGil gil;
    return gil.call(compiler.attr("expand"), py::make_tuple(values, moved, step))
        .cast<std::optional<Terms>>();
  };
  return {probe, expand};
}

// `workers` must outlive the result, which takes the GIL for each exchange.
std::unique_ptr<Predictor> predictor_of(py::handle workers, const ProblemMap& map,
                                        const Resources& resources) {
  if (workers.is_none()) return std::make_unique<LocalPredictor>(map, resources);
  const auto exchange = [workers](const std::vector<std::string>& requests) {
    const WithGil gil;
    py::list all;
    for (const std::string& request : requests) all.append(py::bytes(request));
    return gil.call(workers.attr("exchange"), py::make_tuple(all)).cast<std::vector<std::string>>();
  };
  return std::make_unique<DistributedPredictor>(map, workers.attr("starts").cast<IndexVector>(),
                                                exchange, resources);
}

void define_workers(py::module_& m) {
  py::class_<Worker>(m, "Worker")
      .def(py::init([](std::string_view share, const py::object& tabulator, int threads) {
             const WithoutGil no_gil;
             return std::make_unique<Worker>(share, tabulator_of(tabulator), threads);
           }),
           py::keep_alive<1, 3>())
      .def("answer", [](Worker& worker, std::string_view request) {
        return py::bytes([&] {
          const WithoutGil no_gil;
          return worker.answer(request);
        }());
      });
}

void define_maps(py::module_& m) {
  py::class_<ProblemMap>(m, "ProblemMap")
      .def_property_readonly("is_matrix_free", &ProblemMap::is_matrix_free)
      .def_property_readonly("dense_count", &ProblemMap::dense_count)

      .def("share",
           [](const ProblemMap& map, Index first, Index count) {
             Writer out;
             map.write_share(first, count, out);
             return py::bytes(out.bytes);
           })
      .def(
          "cell_bounds",
          [](const ProblemMap& map) {
            CellBounds limits = map.cell_bounds();
            return std::pair(std::move(limits.lower), std::move(limits.upper));
          },
          NoGil());
  py::class_<ObjectiveData>(m, "ObjectiveData")
      .def(py::init([](const Compressed& fixed_G, Matrix factors, bool is_multiple,
                       Matrix known_costs, Matrix regressors, Vector origin, Mask is_cost_fixed,
                       Vector weights, Vector target) {
        return ObjectiveData{transposed_copy(fixed_G, known_costs.rows()),
                             std::move(factors),
                             is_multiple,
                             std::move(known_costs),
                             std::move(regressors),
                             std::move(origin),
                             std::move(is_cost_fixed),
                             std::move(weights),
                             std::move(target)};
      }));
  py::class_<ObjectiveMap, ProblemMap>(m, "ObjectiveMap")
      .def(py::init<const ParameterMap&, Vector, ObjectiveData, Polyhedra>(),
           py::keep_alive<1, 2>())
      .def(
          "drawn_optima",
          [](const ObjectiveMap& map, const ObjectiveData& data, const Polyhedra& sets,
             MatrixView scaled_costs, Matrix thetas, Vector mus, Vector shares, int threads) {
            return drawn_optima(map, data, sets, scaled_costs,
                                {std::move(thetas), std::move(mus), std::move(shares)},
                                interruptible(threads));
          },
          NoGil())
      .def("user_entries", [](const ObjectiveMap& map, const Vector& theta) {
        return map.objective(theta).user_entries();
      });
  py::class_<LearnedEntries>(m, "LearnedEntries")
      .def(py::init<IndexVector, Vector, Vector, Mask, Vector, Vector, Vector, Vector>());
  py::class_<ProgramMap, ProblemMap>(m, "ProgramMap")
      .def(py::init([](const py::object& tabulator, const LearnedEntries& entries,
                       const ObservedSizes& observed) {
             const WithoutGil no_gil;
             return std::make_unique<ProgramMap>(tabulator_of(tabulator), entries, observed);
           }),
           py::keep_alive<1, 2>())
      .def_property_readonly("observed_units", &ProgramMap::observed_units)
      .def_property_readonly("objective_unit", &ProgramMap::objective_unit)
      .def("theta",
           [](const ProgramMap& map, const Vector& values) {
             constexpr double kRoundingOfLogs = 1e-9;
             return map.parametrization().theta(values, kRoundingOfLogs);
           })
      .def_property_readonly("programs", &ProgramMap::programs)
      .def_property_readonly(
          "natural_sizes",
          [](const ProgramMap& map) { return map.parametrization().natural_sizes(); })
      .def("start_near", start_near)
      .def("first_guess", first_guess, NoGil())
      .def("values", [](const ProgramMap& map, const Vector& theta) {
        return map.parametrization().values(theta);
      });
}

}  // namespace

void define_learning(py::module_& m) {
  define_maps(m);
  define_workers(m);
  m.attr("LEAST_NOISE") = kLeastNoise;
  m.def("sample_of", sample_of);
  m.attr("SAMPLE_SAVING") = kSampleSaving;
  py::class_<Observations>(m, "Observations")
      .def(py::init<Matrix, Matrix, Vector, Vector, bool, IndexVector>());
  py::class_<Prior>(m, "Prior")
      .def(py::init<Vector, IndexVector, Vector, Vector, Mask>())
      .def_readonly("center", &Prior::center);
  py::class_<InitialGuess>(m, "InitialGuess")
      .def(py::init<Prior, std::vector<Vector>, Vector, Vector>())
      .def_readwrite("convex_estimate", &InitialGuess::convex_estimate)
      .def_readwrite("is_wholly_observed", &InitialGuess::is_wholly_observed)
      .def_readonly("prior", &InitialGuess::prior);
  py::class_<ValueErrors>(m, "ValueErrors")
      .def_readonly("standard_errors", &ValueErrors::standard_errors)
      .def_readonly("is_unidentified", &ValueErrors::is_unidentified)
      .def_readonly("is_at_bound", &ValueErrors::is_at_bound)
      .def_readonly("is_idle", &ValueErrors::is_idle);
  py::class_<Draws>(m, "Draws")
      .def_property_readonly("normal_count", &Draws::normal_count)
      .def("steps", &Draws::steps, NoGil());
  py::class_<Estimate>(m, "Estimate")
      .def_readonly("info", &Estimate::info)
      .def_readonly("theta", &Estimate::theta)
      .def_readonly("smoothing", &Estimate::smoothing)
      .def_readonly("widths", &Estimate::widths)
      .def_readonly("noise", &Estimate::noise)
      .def_readonly("outliers", &Estimate::outliers)
      .def_readonly("predicted", &Estimate::predicted)
      .def_readonly("tail_ratio", &Estimate::tail_ratio)
      .def_readonly("excess_over_stated", &Estimate::excess_over_stated)
      .def_readonly("is_distorted", &Estimate::is_distorted)
      .def_readonly("is_unconfirmed", &Estimate::is_unconfirmed)
      .def_readonly("has_run_away", &Estimate::has_run_away)
      .def_readonly("is_ambiguous", &Estimate::is_ambiguous)
      .def_readonly("errors", &Estimate::errors);
  m.def("estimate", [](const ProblemMap& map, const Observations& observed,
                       const InitialGuess& guess, bool needs_uncertainty, bool keeps_smoothing,
                       bool stops_if_distorted, const Settings& settings, int threads,
                       const py::object& workers) {
    const Resources resources = interruptible(threads, settings.time_limit);
    const auto predictor = predictor_of(workers, map, resources);
    const WithoutGil no_gil;
    return estimate(map, *predictor, observed, guess,
                    {needs_uncertainty, keeps_smoothing, stops_if_distorted}, settings, resources);
  });
  py::class_<EarlierEstimate>(m, "EarlierEstimate")
      .def(py::init<const ProblemMap&, Observations, Vector, Prior, Vector, double>(),
           py::keep_alive<1, 2>())
      .def(
          "errors",
          [](const EarlierEstimate& at, int threads) { return at.errors(interruptible(threads)); },
          NoGil())
      .def(
          "draws",
          [](const EarlierEstimate& at, int threads) { return at.draws(interruptible(threads)); },
          NoGil(), py::keep_alive<0, 1>());
}

}  // namespace iqp::python

#include "iqp/inverse_qp/paths/plain.hpp"

#include <algorithm>
#include <cmath>

#include "iqp/inverse_qp/activity.hpp"
#include "iqp/linalg/symmetric.hpp"

namespace iqp {
namespace {

using lapack::Op;

constexpr double kLargestOrdinary = 1e15;  // beyond it, Python rescales or refuses the input

bool is_ordinary(double size) { return 1 / kLargestOrdinary < size && size < kLargestOrdinary; }

// False unless x0 is either on each limit or clearly inside it.
bool find_clear_activity(const Vector& x0, MatrixView normals, const Vector& lower,
                         const Vector& upper, double active_tol, PlainSolution& found) {
  constexpr double kClear = 1000;
  const Index m = normals.cols(), bounds = lower.size() - m;
  const auto blocks = find_activity(
      {{lower.head(m), upper.head(m), normals}, {lower.tail(bounds), upper.tail(bounds)}}, x0,
      {active_tol, x0.cwiseAbs()});
  for (const Activity& block : blocks) {
    for (Index i = 0; i < block.windows.size(); ++i) {
      if (!is_ordinary(block.terms[i] + block.units[i])) return false;
      for (const double slack : {block.lower_slacks[i], block.upper_slacks[i]}) {
        constexpr double kNearNoBound = 1e19;  // Python decides what stands for no limit
        const bool is_inside =
            slack > kClear * block.windows[i] && (slack < kNearNoBound || std::isinf(slack));
        if (!(std::abs(slack) <= block.windows[i] || is_inside)) return false;
      }
    }
  }
  found.at_lower.resize(lower.size());
  found.at_upper.resize(lower.size());
  found.at_lower << blocks[0].at_lower, blocks[1].at_lower;
  found.at_upper << blocks[0].at_upper, blocks[1].at_upper;
  return (lower.array() <= upper.array()).all();
}

// The active rows with unit length, signed to read a·x ≥ b.
struct UnitRows {
  UnitRows(MatrixView normals, const PlainSolution& found) {
    const Index m = normals.cols();
    for (Index i = 0; i < found.at_lower.size(); ++i) {
      if (found.at_lower[i] || found.at_upper[i]) places.push_back(i);
    }
    const Index count = places.size();
    const Index general = std::lower_bound(places.begin(), places.end(), m) - places.begin();
    columns.resize(normals.rows(), general);
    factors.resize(count);
    active.is_equality.resize(count);
    active.bound_variables.resize(count - general);
    for (Index k = 0; k < count; ++k) {
      const Index i = places[k];
      factors[k] = (found.at_lower[i] ? 1 : -1) / (i < m ? normals.col(i).norm() : 1);
      active.is_equality[k] = found.at_lower[i] && found.at_upper[i];
      if (i < m) columns.col(k) = factors[k] * normals.col(i);
      if (i >= m) active.bound_variables[k - general] = i - m;
    }
    active.bound_signs = factors.tail(count - general);
    active.dense.emplace(columns);
  }

  std::vector<Index> places;
  Matrix columns;
  Vector factors;
  ActiveRows active;
};

// Returns G, formed densely.
Matrix solve_either_path(MatrixView G0, const Problem& problem, Settings settings,
                         PlainSolution& found) {
  constexpr int kLowRankPatience = 75;
  const auto estimate = dense_estimate(G0);
  Matrix G(G0.rows(), G0.cols());
  // An exception would cost more than this second factor.
  if (estimate->factor(rounding_shift(problem.G0_norm))) {
    settings.max_iterations = std::min(settings.max_iterations, kLowRankPatience);
    LowRankSolution solution = solve_low_rank(*estimate, 0, {}, problem, settings);
    assemble(G0, std::sqrt(solution.magnitudes[0]) * solution.vectors, solution.z / -2, problem.x0,
             G);
    found.magnitudes = std::move(solution.magnitudes);
    found.vectors = std::move(solution.vectors);
    static_cast<DualSolution&>(found) = std::move(solution);
    return G;
  }
  GeneralSolution solution = solve_general(G0, nullptr, problem, settings);
  const auto [columns, half, adds_to_G0] = solution.G.factors();
  const Index width = (columns.cols() - half) / 2;
  assemble(adds_to_G0 ? std::optional(G0) : std::nullopt, columns.leftCols(half),
           columns.middleCols(half, width), columns.rightCols(width), G);
  static_cast<DualSolution&>(found) = std::move(solution);
  return found.G = G;
}

// True when the conditions hold for the G that the user gets, and so well that no entry can be in
// doubt.
bool judge(const Problem& problem, const Matrix& G, const Settings& settings,
           PlainSolution& found) {
  constexpr double kNegligibleEntryError = 1e-6;
  const auto rows = problem.rows.in_own_coordinates(Stopwatch());
  const Conditions conditions = problem.conditions(*rows);
  const double s = problem.x0_norm, z_norm = found.z.norm();
  const Vector gradient = lapack::product(Op::kPlain, G, problem.x0);
  constexpr double kMostCancelled = 1e3;  // as in the certificate's allowance
  if (!(s * s * z_norm < kMostCancelled * conditions.gradient_terms(z_norm, gradient.norm())))
    return false;
  const Residual residual = conditions.certify(found.z, gradient, found.multipliers, HUGE_VAL);
  found.stationarity = residual.stationarity;
  found.complementarity = residual.complementarity;
  const Scales scales = conditions.scales(found.z, gradient);
  constexpr double kRecoveryRounding = 3e-16;
  const double unseen =
      s * (found.info.projection_error + kRecoveryRounding) * conditions.matrix_scale(z_norm);
  const double entry_bound = unseen + residual.stationarity * scales.gradient +
                             residual.complementarity * (1 + s * s) * scales.slope;
  return residual.normwise() <= settings.tolerance &&
         entry_bound <= kNegligibleEntryError * settings.least_gradient;
}

}  // namespace

std::optional<PlainSolution> solve_plain(MatrixView G0, const Vector& c0, const Vector& x0,
                                         MatrixView normals, const Vector& lower,
                                         const Vector& upper, double active_tol,
                                         Settings settings) {
  PlainSolution found;
  const double G0_norm = G0.norm();
  if (!(is_ordinary(G0_norm) && is_ordinary(x0.norm()) && c0.norm() < kLargestOrdinary)) return {};
  if (!find_clear_activity(x0, normals, lower, upper, active_tol, found)) return {};
  Vector sizes = c0.cwiseAbs();
  for (Index j = 0; j < x0.size(); ++j) sizes += std::abs(x0[j]) * G0.col(j).cwiseAbs();
  settings.least_gradient = sizes.minCoeff();
  constexpr double kLeastEntryShare = 1e-6;  // smaller entries need the check by their terms
  if (!(settings.least_gradient > kLeastEntryShare * sizes.norm())) return {};

  const UnitRows rows(normals, found);
  const Problem problem{c0, x0, G0_norm, x0.norm(), rows.active, {}};
  const Matrix G = solve_either_path(G0, problem, settings, found);
  if (found.info.status != Status::kSolved || !judge(problem, G, settings, found)) return {};
  found.distance = std::hypot((G - G0).norm(), found.z.norm());
  Vector multipliers = Vector::Zero(lower.size());
  for (Index k = 0; k < rows.factors.size(); ++k) {
    multipliers[rows.places[k]] += rows.factors[k] * found.multipliers[k];
  }
  found.multipliers = std::move(multipliers);
  return found;
}

}  // namespace iqp

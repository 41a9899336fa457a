// Mehrotra's predictor–corrector method for the cone, with the direction of Helmberg, Kojima and
// Monteiro. It serves where many eigenvalues of G lie near zero, and cross a penalty's kink.
#include <algorithm>
#include <cmath>

#include "iqp/solve/parametrized/model.hpp"

namespace iqp {
namespace {

using lapack::Op;

class InteriorPoint {
 public:
  explicit InteriorPoint(ParametrizedRun& run)
      : run_(run), map_(run.map), identity_(Vector::Zero(map_.packed_size())) {
    for (Index b = 0; b < map_.block_count(); ++b) map_.block(identity_, b).setIdentity();
    for (Index k = 0; k < map_.basis().nonZeros(); ++k)
      places_.push_back(map_.place(map_.basis().innerIndexPtr()[k]));
    point_.theta = run.theta0;
    point_.z.setZero(run.problem.c0.size());
    point_.multipliers.setZero(run.problem.rows.is_equality.size());
  }

  Status run() {
    const auto first = run_.solve_model(Metric(ConePenalty(map_)), run_.theta0, 0 * run_.theta0);
    if (!first) return run_.failure();
    advance(point_, *first, 1);
    slack_ = identity_ * (run_.matrix_size(point_.theta) / identity_.norm() * 3);
    point_.cone_multiplier = identity_ * (run_.scale(point_) / identity_.norm() * 3);
    for (run_.renew_patience();;) {
      if (!take_step()) return run_.failure();
      if (const auto status = run_.record(point_, kPatience)) return *status;
    }
  }

 private:
  static constexpr int kPatience = 35;
  // A gap of tol times this, relative, puts G within about √(2·tol·this) of the answer.
  static constexpr double kGapShare = 1e-3;

  struct Move {
    ParametrizedSolution target;
    Vector slack, multiplier;
    double length;
  };

  bool take_step() {
    if (!invert_slack()) return false;
    const Vector& Y = point_.cone_multiplier;
    const Metric metric(hessian());
    const auto predictor = move(metric, Vector::Zero(Y.size()));
    if (!predictor) return false;
    const double gap = slack_.dot(Y), reach = std::min(predictor->length, 1.0);
    const double shrinkage =
        (slack_ + reach * predictor->slack).dot(Y + reach * predictor->multiplier) / gap;
    const double target =
        std::clamp(shrinkage * shrinkage, 1e-3, 1.0) * gap / identity_.squaredNorm();
    const auto corrector =
        move(metric, target * inverse_ - sandwich(predictor->slack, predictor->multiplier));
    if (!corrector) return false;

    const double length = run_.step.length =
        std::min((0.9 + 0.08 * reach) * corrector->length, 1.0);
    advance(point_, corrector->target, length);
    slack_ += length * corrector->slack;
    point_.cone_multiplier += length * corrector->multiplier;
    const double scale = run_.scale(point_);
    // The rows' conditions hold at the target.
    const double short_of_rows =
        (corrector->target.z - point_.z).norm() * run_.problem.x0_norm / scale;
    run_.step.smoothing = std::sqrt(target) / scale;
    run_.step.residual =
        std::max({run_.stationarity(point_),
                  (map_.above_floor(point_.theta) - slack_).norm() / run_.matrix_size(point_.theta),
                  slack_.dot(Y) / (kGapShare * scale * scale) / 5, short_of_rows * kGapShare});
    return true;
  }

  // Aims at Y + ΔY = aim − sym(X⁻¹·ΔX·Y), with X the slack.
  std::optional<Move> move(const Metric& metric, const Vector& aim) {
    const Vector& Y = point_.cone_multiplier;
    const Vector infeasibility = map_.above_floor(point_.theta) - slack_;
    auto target = run_.solve_model(
        metric, point_.theta,
        point_.theta - run_.theta0 - map_.coordinates(aim - sandwich(infeasibility, Y)));
    if (!target) return std::nullopt;
    const Vector slack = infeasibility + map_.change(target->theta - point_.theta);
    const Vector multiplier = aim - sandwich(slack, Y) - Y;
    return Move{std::move(*target), slack, multiplier,
                std::min(longest_step(slack_, slack), longest_step(Y, multiplier))};
  }

  bool invert_slack() {
    inverse_ = identity_;
    for (Index b = 0; b < map_.block_count(); ++b) {
      Matrix factor = map_.block(slack_, b);
      if (!lapack::cholesky(factor)) return false;
      lapack::trsm_right(Op::kTransposed, factor, map_.block(inverse_, b));
      lapack::trsm_right(Op::kPlain, factor, map_.block(inverse_, b));
    }
    return true;
  }

  // sym(X⁻¹·middle·right)
  Vector sandwich(const Vector& middle, const Vector& right) const {
    Vector packed(middle.size());
    for (Index b = 0; b < map_.block_count(); ++b) {
      const Matrix half =
          lapack::product(Op::kPlain, Op::kPlain, map_.block(inverse_, b), map_.block(middle, b));
      const Matrix whole = lapack::product(Op::kPlain, Op::kPlain, half, map_.block(right, b));
      map_.block(packed, b) = (whole + whole.transpose()) / 2;
    }
    return packed;
  }

  double longest_step(const Vector& from, const Vector& change) const {
    double steepest = 0.5;
    for (Index b = 0; b < map_.block_count(); ++b) {
      Matrix factor = map_.block(from, b), half = map_.block(change, b);
      if (!lapack::cholesky(factor)) return 0;
      lapack::trsm_right(Op::kTransposed, factor, half);
      Matrix whitened = half.transpose();
      lapack::trsm_right(Op::kTransposed, factor, whitened);
      if (!whitened.allFinite()) return 0;
      steepest = std::max(steepest, -lapack::eigendecompose(whitened)[0]);
    }
    return 1 / steepest;
  }

  // I + ⟨Gᵢ, X⁻¹·Gⱼ·Y⟩, entry by entry for a sparse Gⱼ.
  Matrix hessian() const {
    constexpr int kSparse = 16;
    const SparseMatrix& basis = map_.basis();
    const int* starts = basis.outerIndexPtr();
    const Index m = map_.count();
    Matrix matrix = Matrix::Identity(m, m);
    for (Index j = 0; j < m; ++j) {
      if (starts[j + 1] - starts[j] > kSparse) {
        matrix.col(j) +=
            map_.coordinates(sandwich(map_.change(Vector::Unit(m, j)), point_.cone_multiplier));
        continue;
      }
      for (int own = starts[j]; own < starts[j + 1]; ++own) {
        const auto [b, row, column] = places_[own];
        const double* left = map_.block(inverse_, b).col(row).data();
        const double* right = map_.block(point_.cone_multiplier, b).col(column).data();
        for (Index i = j; i < m; ++i) {
          double sum = 0;
          for (int k = starts[i]; k < starts[i + 1]; ++k) {
            const ParameterMap::Place& other = places_[k];
            if (other.block == b)
              sum += basis.valuePtr()[k] * left[other.row] * right[other.column];
          }
          matrix(i, j) += basis.valuePtr()[own] * sum;
        }
      }
    }
    return matrix;
  }

  ParametrizedRun& run_;
  const ParameterMap& map_;
  std::vector<ParameterMap::Place> places_;  // of the basis's entries
  ParametrizedSolution point_;
  Vector identity_, slack_, inverse_;
};

}  // namespace

Status interior_point(ParametrizedRun& run) { return InteriorPoint(run).run(); }

}  // namespace iqp

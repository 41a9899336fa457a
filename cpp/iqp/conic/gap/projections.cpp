#include "iqp/conic/gap/projections.hpp"

#include <cmath>

#include "iqp/linalg/lapack.hpp"

namespace iqp {
namespace {

// Solves each projection as a forward problem with G = I, scaled to targets of order one.
class SparseProjections final : public Projections {
 public:
  SparseProjections(const Polyhedra& sets, const Stopwatch& clock)
      : sets_(sets), identity_(sets.size(), sets.size()), resources_{1, {}, clock} {
    identity_.setIdentity();
    const auto pattern = QpSystem::pattern_for(identity_, sets);
    const auto cost = [this](Index k) -> Vector { return costs_.col(k); };
    const auto make_system = [this, pattern, cost](Index lanes) {
      return std::make_unique<QpSystem>(pattern, identity_, cost, sets_, lanes);
    };
    problems_ = {sets.size(), sets.row_count(),       sets.size(),
                 true,        pattern->suits_lanes(), make_system};
    path_ = problems_.cold_start(index_range(0, sets.count()));
  }

  Mask project(const Matrix& targets) override {
    if (unit_ == 0) choose_unit(targets);
    costs_ = targets / -unit_;
    Matrix none;
    const Mask is_solved = problems_.solve(kMu, false, resources_, path_, none);
    const Index n = sets_.size();
    points = unit_ * path_.points.cwiseMax(sets_.lower.topRows(n)).cwiseMin(sets_.upper.topRows(n));
    multipliers = unit_ * path_.multipliers.bottomRows(sets_.row_count());
    error = is_solved.all() ? 0 : targets.norm();
    return is_solved;
  }

  void linearize() override {
    const Index lanes = problems_.lanes_for(sets_.count());
    systems_.resize((sets_.count() + lanes - 1) / lanes);
    for (std::size_t b = 0; b < systems_.size(); ++b) {
      resources_.checkpoint();
      if (!systems_[b]) systems_[b] = problems_.make_system(lanes);
      CentralPath(*systems_[b]).linearize(kMu, batch(b), path_);
    }
  }

  void apply_derivative(Matrix& changes) const override {
    for (std::size_t b = 0; b < systems_.size(); ++b) {
      const ForwardSystem& system = *systems_[b];
      deinterleave(-system.response(interleaved(changes, batch(b), system.lanes)), batch(b),
                   changes);
    }
  }

 private:
  // The barrier's weight, which moves a point by at most its square root.
  static constexpr double kMu = 1e-26;

  void choose_unit(const Matrix& targets) {
    unit_ = targets.isZero(0) ? 1 : targets.norm() / std::sqrt(targets.size());
    sets_.lower /= unit_;
    sets_.upper /= unit_;
  }
  IndexVector batch(Index b) const {
    const Index lanes = systems_[0]->lanes;
    return index_range(b * lanes, std::min((b + 1) * lanes, sets_.count()));
  }

  Polyhedra sets_;
  SparseMatrix identity_;
  const Resources resources_;
  double unit_ = 0;
  Matrix costs_;
  ForwardProblems problems_;
  PathPoints path_;
  std::vector<std::unique_ptr<ForwardSystem>> systems_;
};

}  // namespace

std::unique_ptr<Projections> Projections::onto(const Polyhedra& sets, const Stopwatch& clock) {
  if (sets.is_sparse()) return std::make_unique<SparseProjections>(sets, clock);
  return std::make_unique<DenseProjections>(sets);
}

DenseProjections::DenseProjections(const Polyhedra& sets)
    : is_free(sets.size(), sets.count()), active_rows(sets.count()), sets_(sets), projector_(sets) {
  points.setZero(sets.size(), sets.count());
  multipliers.setZero(sets.row_count(), sets.count());
}

Mask DenseProjections::project(const Matrix& targets) {
  Mask is_found(sets_.count());
  double square_error = 0;
  for (Index k = 0; k < sets_.count(); ++k) {
    const bool is_warm = !multipliers.col(k).isZero(0);
    is_found[k] = projector_.project(k, targets.col(k), multipliers.col(k), points.col(k));
    if (!is_found[k] && is_warm) {
      multipliers.col(k).setZero();
      is_found[k] = projector_.project(k, targets.col(k), multipliers.col(k), points.col(k));
    }
    square_error += std::pow(projector_.error(), 2);
    const Vector& unclipped = projector_.unclipped();
    for (Index j = 0; j < sets_.size(); ++j)
      is_free(j, k) = sets_.lower(j, k) < unclipped[j] && unclipped[j] < sets_.upper(j, k);
  }
  error = std::sqrt(square_error);
  return is_found;
}

void DenseProjections::linearize() {
  const Index n = sets_.size();
  std::vector<Index> rows;
  for (Index k = 0; k < sets_.count(); ++k) {
    rows.clear();
    for (Index i = 0; i < sets_.row_count(); ++i) {
      if (multipliers(i, k) != 0 || sets_.lower(n + i, k) == sets_.upper(n + i, k))
        rows.push_back(i);
    }
    active_rows[k].resize(n, rows.size());
    for (std::size_t i = 0; i < rows.size(); ++i)
      active_rows[k].col(i) = sets_.rows_of(k).col(rows[i]).cwiseProduct(is_free.col(k));
    orthonormal_span(active_rows[k]);
  }
}

void DenseProjections::apply_derivative(Matrix& changes) const {
  changes.array() *= is_free.array();
  for (Index k = 0; k < sets_.count(); ++k) {
    for (const auto row : active_rows[k].colwise()) changes.col(k) -= row.dot(changes.col(k)) * row;
  }
}

Matrix DenseProjections::mean_derivative() const {
  Matrix sum = Matrix::Zero(sets_.size(), sets_.size());
  for (Index k = 0; k < sets_.count(); ++k) {
    if (active_rows[k].size() > 0) lapack::syrk(lapack::Op::kPlain, active_rows[k], 1, sum);
    sum.diagonal() -= is_free.col(k);
  }
  return sum / -sets_.count();
}

}  // namespace iqp

#include "iqp/learn/local_predictor.hpp"

#include <cmath>

#include "iqp/linalg/parallel.hpp"

namespace iqp {

class LocalPredictor::Points final : public Prediction {
 public:
  Points(LocalPredictor& predictor, ProblemsPtr problems, double at_mu, PathPoints path)
      : Prediction(problems->theta, at_mu, path.decisions),
        predictor_(predictor),
        problems_(std::move(problems)),
        path_(std::move(path)),
        cells_(problems_->observed_count, problems_->observes_all ? 0 : decisions.size()) {}

  // From the points that it was given. False if a forward problem fails.
  bool solve() {
    // An unbounded problem shows by its size, in spreads, as the error is relative to that.
    constexpr double kMostError = 1e-5, kFarthest = 1e7;
    Mask is_solved = Mask::Constant(decisions.size(), false);
    const auto record = [&](const IndexVector& columns, const LaneMask& has_ended) {
      for (Index l = 0; l < columns.size(); ++l) {
        is_solved[columns[l]] =
            has_ended[l] && path_.points.col(columns[l]).cwiseAbs().maxCoeff() < kFarthest;
      }
      return is_solved(columns).all();
    };
    for_each_batch(index_range(0, decisions.size()), [&](CentralPath& path, const auto& columns) {
      record(columns, path.smoothing_steps(mu, columns, path_));
      return true;
    });
    return for_each_batch(
        positions(!is_solved.array()), [&](CentralPath& path, const auto& columns) {
          return record(columns, path.interior_steps(mu, columns, path_) <= kMostError);
        });
  }

  const Matrix& cells() const override { return problems_->observes_all ? path_.points : cells_; }

  std::unique_ptr<Linearization> linearize(const TargetsPtr& targets, const Vector& precisions,
                                           bool is_whole) const override {
    return predictor_.map_.linearize(
        {*problems_, mu, path_, cells(), targets, precisions, predictor_.resources_}, is_whole);
  }

  PredictionPtr moved(const Vector& new_theta, double new_mu,
                      const IndexVector& columns) const override {
    ProblemsPtr problems = predictor_.problems_at(new_theta);
    if (!problems) return nullptr;
    PathPoints near{decisions(columns), columns_of(path_.points, columns),
                    columns_of(path_.multipliers, columns)};
    auto found = std::make_shared<Points>(predictor_, std::move(problems), new_mu, std::move(near));
    return found->solve() ? found : nullptr;
  }

 private:
  Vector sum(const TargetsPtr& targets) const override {
    Vector sums = Vector::Zero(targets->cells.rows());
    for (Index k = 0; k < decisions.size(); ++k) {
      simd_for(sums.size(),
               [out = sums.data(), weights = &targets->weights(0, k), predicted = &cells()(0, k),
                observed = &targets->cells(0, k)](Index j) {
                 out[j] += weights[j] * (predicted[j] - observed[j]) * (predicted[j] - observed[j]);
               });
    }
    return sums;
  }

  // Gives `follow` these columns, as many at a time as there are lanes. It ends the pass by
  // returning false.
  bool for_each_batch(const IndexVector& columns,
                      const std::function<bool(CentralPath&, const IndexVector&)>& follow) {
    const Resources& resources = predictor_.resources_;
    const Index count = columns.size(), lanes = problems_->lanes_for(decisions.size()),
                batch_count = (count + lanes - 1) / lanes;
    const int threads = resources.threads_for(count * path_.multipliers.rows());
    std::atomic<Index> next = 0;
    std::atomic<bool> has_failed = false;
    parallel_for(std::min<Index>(threads, batch_count), threads, [&](Index) {
      const auto system = problems_->make_system(lanes);
      CentralPath path(*system);
      for (Index first; (first = lanes * next++) < count && !has_failed;) {
        resources.checkpoint();
        const IndexVector batch = columns.segment(first, std::min(lanes, count - first));
        if (!follow(path, batch)) has_failed = true;
        if (cells_.size() > 0) deinterleave(system->observed(path.point()), batch, cells_);
      }
    });
    return !has_failed;
  }

  LocalPredictor& predictor_;
  const ProblemsPtr problems_;
  PathPoints path_;
  Matrix cells_;  // unless they are the points
};

LocalPredictor::ProblemsPtr LocalPredictor::problems_at(const Vector& theta) {
  const auto is_gone = [](const auto& problems) { return problems.expired(); };
  known_.erase(std::remove_if(known_.begin(), known_.end(), is_gone), known_.end());
  for (const auto& problems : known_) {
    if (problems.lock()->theta == theta) return problems.lock();
  }
  auto made = map_.problems(theta);
  if (!made) return nullptr;
  last_ = std::make_shared<ForwardProblems>(std::move(*made));
  known_.push_back(last_);
  return last_;
}

PredictionPtr LocalPredictor::predict(const Vector& theta, double mu, IndexVector decisions) {
  ProblemsPtr problems = problems_at(theta);
  if (!problems) return nullptr;
  const Index count = decisions.size(), n = problems->variable_count;
  // The origin is about the mean decision.
  PathPoints path{std::move(decisions), Matrix::Zero(n, count),
                  Matrix::Zero(n + problems->row_count, count)};
  auto found = std::make_shared<Points>(*this, std::move(problems), mu, std::move(path));
  return found->solve() ? found : nullptr;
}

}  // namespace iqp

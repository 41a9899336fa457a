#include "iqp/estimator/local_predictor.hpp"

#include <algorithm>

namespace iqp {

class LocalPredictor::Points final : public Prediction {
 public:
  Points(LocalPredictor& predictor, const Vector& at_theta, ProblemsPtr problems, double at_mu,
         PathPoints path, Matrix cells)
      : Prediction(at_theta, at_mu, path.decisions),
        predictor_(predictor),
        problems_(std::move(problems)),
        path_(std::move(path)),
        cells_(std::move(cells)) {}

  const Matrix& cells() const override { return problems_->observes_all ? path_.points : cells_; }

  std::unique_ptr<Linearization> linearize(const TargetsPtr& targets, const Vector& precisions,
                                           bool is_whole) const override {
    return predictor_.map_.linearize(
        {theta, *problems_, mu, path_, cells(), targets, precisions, predictor_.resources_},
        is_whole);
  }

  PredictionPtr moved(const Vector& new_theta, double new_mu,
                      const IndexVector& columns) const override {
    ProblemsPtr problems = predictor_.problems_at(new_theta);
    if (!problems) return nullptr;
    return predictor_.solved(new_theta, std::move(problems), new_mu,
                             {decisions(columns), columns_of(path_.points, columns),
                              columns_of(path_.multipliers, columns)});
  }

  // A costly map calls a compiler, and each move holds a copy of the points.
  bool moves_concurrently() const override {
    return !predictor_.map_.is_costly() && path_.multipliers.size() <= kWorkForThreads;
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

  LocalPredictor& predictor_;
  const ProblemsPtr problems_;
  const PathPoints path_;
  const Matrix cells_;  // unless they are the points
};

LocalPredictor::ProblemsPtr LocalPredictor::problems_at(const Vector& theta) {
  const std::lock_guard lock(mutex_);
  const auto is_gone = [](const auto& pair) { return pair.second.expired(); };
  known_.erase(std::remove_if(known_.begin(), known_.end(), is_gone), known_.end());
  for (const auto& [known_theta, problems] : known_) {
    if (ProblemsPtr found = known_theta == theta ? problems.lock() : nullptr) return found;
  }
  auto made = map_.problems(theta);
  if (!made) return nullptr;
  last_ = std::make_shared<ForwardProblems>(std::move(*made));
  known_.emplace_back(theta, last_);
  return last_;
}

PredictionPtr LocalPredictor::solved(const Vector& theta, ProblemsPtr problems, double mu,
                                     PathPoints path) {
  Matrix cells(problems->observed_count, problems->observes_all ? 0 : path.decisions.size());
  if (!problems->solve(mu, true, resources_, path, cells).all()) return nullptr;
  return std::make_shared<Points>(*this, theta, std::move(problems), mu, std::move(path),
                                  std::move(cells));
}

PredictionPtr LocalPredictor::predict(const Vector& theta, double mu, IndexVector decisions) {
  const ProblemsPtr problems = problems_at(theta);
  return problems ? solved(theta, problems, mu, problems->cold_start(std::move(decisions)))
                  : nullptr;
}

}  // namespace iqp

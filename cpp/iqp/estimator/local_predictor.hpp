#pragma once

#include <mutex>
#include <vector>

#include "iqp/estimator/problem_map.hpp"

namespace iqp {

// Solves the forward problems in this process. The answer does not depend on the number of threads.
class LocalPredictor final : public Predictor {
 public:
  // The arguments must outlive this.
  LocalPredictor(const ProblemMap& map, const Resources& resources)
      : map_(map), resources_(resources) {}

  PredictionPtr predict(const Vector& theta, double mu, IndexVector decisions) override;

 private:
  class Points;
  using ProblemsPtr = std::shared_ptr<const ForwardProblems>;

  // Making them may take a compiler, so those of the last θ and of any prediction are used again.
  ProblemsPtr problems_at(const Vector& theta);

  // From those points.
  PredictionPtr solved(const Vector& theta, ProblemsPtr problems, double mu, PathPoints path);

  const ProblemMap& map_;
  const Resources& resources_;
  std::mutex mutex_;  // for these two
  ProblemsPtr last_;
  std::vector<std::pair<Vector, std::weak_ptr<const ForwardProblems>>> known_;
};

}  // namespace iqp

// The derivatives of optima in their costs and limits, in reverse mode.
#pragma once

#include "iqp/forward/forward_model.hpp"

namespace iqp {

class Pullback {
 public:
  // Factors the optimality conditions at what the model has found for these sets and this μ.
  Pullback(const ForwardModel& model, const Polyhedra& sets, double mu, const Optima& found,
           const Resources& resources);

  // Each has a column for each decision, which is zero if that has no optimum.
  struct Gradients {
    Matrix costs, lower, upper;
  };
  // Those of a function whose gradients in the points are these.
  Gradients apply(MatrixView by_point, const Resources& resources) const;

 private:
  struct Batch {
    std::unique_ptr<ForwardSystem> system;
    std::unique_ptr<CentralPath> path;
  };
  Index batch_count() const { return (solved_.size() + lanes_ - 1) / lanes_; }
  IndexVector columns(Index batch) const;
  Batch factored(Index batch) const;

  const Polyhedra sets_;
  const double objective_, mu_, proximal_;
  const ForwardProblems problems_;
  const PathPoints points_;
  IndexVector solved_;
  Index lanes_;
  std::vector<Batch> batches_;  // as many as the memory allows
};

}  // namespace iqp

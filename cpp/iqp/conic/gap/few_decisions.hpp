// The gap loss for far fewer decisions than variables and a G without structure. The answer is
// θ0 − Σ wₖφₖᵀ, projected onto the cone, for the w that equals the gap term's z. So Newton's method
// runs on w, and a product costs O(n·N²).
#pragma once

#include <cmath>
#include <optional>

#include "iqp/conic/gap/gap_term.hpp"
#include "iqp/conic/gap/overlap_inverse.hpp"
#include "iqp/inverse_qp/jacobian/arrowhead/block_arrowhead.hpp"

namespace iqp {

class FewDecisions final : public ConvexModel {
 public:
  static constexpr int kPatience = 30;
  static bool suits(const Design& design);

  FewDecisions(const Design& design, const Vector& theta0, const GapData& data, double tolerance,
               const Stopwatch& clock);

  ConvexSolution best() const;

  Residual measure() override;
  void keep() override;
  bool proves_infeasibility() const override { return proof_.has_value(); }
  bool impose_cone_if_violated(double margin) override;
  void linearize() override;
  int find_step(const StepTarget& aim) override;
  double try_step(double length) override;
  void take_step(double) override {}

 private:
  Matrix linear_change(const Matrix& w, double cost_weight = 1) const;
  Matrix lift(const Matrix& w) const;
  Matrix curvature(const Matrix& direction) const;
  void move_to(Matrix w);
  double slope() const { return inner<Matrix>(w_ - term_.z(), curvature(step_)); }
  bool update_anchor();
  std::optional<Matrix> null_part(const Matrix& z) const;
  bool is_proof(const Matrix& z) const;
  void seek_proof();
  Matrix on_face(Matrix direction) const;
  OverlapInverse preconditioner(double effective_sigma, double cost_weight) const;
  template <typename Product, typename IsSmall>
  int solve_on_face(const Product& product, const IsSmall& is_small, double effective_sigma,
                    double cost_weight, Matrix rhs, Matrix& x) const;

  const Design& design_;
  const Vector& theta0_;
  const Matrix& constants_;
  const double sigma_, exactness_, first_sigma_, tolerance_;
  const Stopwatch& clock_;
  DenseProjections projections_;
  // A σ that is too small for the term is raised by a proximal term, which keeps z near the anchor.
  GapTerm term_;
  Matrix anchor_;
  const Matrix X_, first_gradients_;
  Matrix point_overlaps_, feature_overlaps_, constant_overlaps_;  // Gram matrices of the parts of φ
  std::optional<BlockArrowhead> cone_;                            // made once G ⪰ floor binds
  Matrix w_, cone_term_, gradients_, last_w_, step_, best_w_;
  double first_slope_ = 0, scale_ = 0, imbalance_ = 0, last_imbalance_ = 0;
  double proximal_gradient_ = 0, gradient_at_anchor_ = HUGE_VAL;
  std::optional<Matrix> proof_;  // of infeasibility, as a z
  ConvexSolution best_;
};

}  // namespace iqp

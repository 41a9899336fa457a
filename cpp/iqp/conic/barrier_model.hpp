#pragma once

#include <memory>

#include "iqp/conic/parameter_model.hpp"

namespace iqp {

// Az ≤ limits, or Az = limits on equalities.
struct RowConstraints {
  std::unique_ptr<Rows> rows;
  Mask is_equality;
  Vector limits;
};

// A model whose data term is the maximum of gᵀz − zᵀ·diag(σ)·z/2 under linear constraints on z, for
// gradients g that are affine in θ. Where σ is zero, that is a constraint on g. The constraints
// have a barrier, so no step depends on which of them bind.
class BarrierModel : public ParameterModel {
 public:
  static constexpr int kPatience = 40;

  // Starts from θ0, as far inside the barriers as the solution can be from there.
  void start(bool imposes_cone);

  Residual measure() final;
  void keep() final;
  bool proves_infeasibility() const final;
  std::vector<Barrier*> barriers() final;
  void linearize() final;
  int find_step(const StepTarget& aim) final;
  double least_gap() const final {
    constexpr double kShare = 0.1;  // the gap must not close before the proximal term has faded
    return is_balanced() ? 0 : kShare * proximal_weight_ * z_step_.squaredNorm();
  }
  void take_step(double length) final;

 protected:
  // The most that a unit change in θ moves the gradients through G, and the least that it does.
  struct Leverage {
    double matrix, least;
  };

  struct Margins {
    double tolerance;
    double exactness;     // the share of the gradients that errors in the data may leave unbalanced
    double proof_radius;  // relative to the data
  };

  BarrierModel(const ParameterMap& map, const Vector& theta0, Vector normal, RowConstraints limits,
               Vector constants, Vector sigma, Leverage leverage, Margins margins,
               MatrixInequality* cone = nullptr);

  // The gradients less their constants; their change D·step; and Dᵀz.
  virtual Vector gradients(const Vector& theta) const = 0;
  virtual Vector gradient_change(const Vector& step) const = 0;
  virtual Vector adjoint(const Vector& z) const = 0;
  // Returns the residuals of stationarity and complementarity, and zeroes inactive multipliers.
  virtual Residual data_residuals(const Vector& gradients, Vector& multipliers) const = 0;

  // The right-hand sides of the Newton system, or its solution (Δθ, Δz, Δu):
  //
  //   (I + the cone's Hessian)·Δθ + DᵀΔz = theta
  //   z_diagonal∘Δz − DΔθ + AᵀΔu = z              AΔz − dual_diagonal∘Δu = u
  struct Parts {
    Vector theta, z, u;
  };
  // Factor and solve a system that is too large for QR. `solve` works in place, and returns its
  // number of products.
  virtual void factor(const Vector& z_diagonal) = 0;
  virtual int solve(Parts& parts, double allowed_error) = 0;
  // Whether `solve` meets the last two equations to rounding, as `eliminate` does. Otherwise they
  // are refined too.
  virtual bool eliminates_rows() const { return true; }
  // Switches to a slower and more accurate factor. False if there is none.
  virtual bool raise_precision() { return false; }
  // Helpers for `factor` and `solve`: they factor the equations in z and u, and eliminate those two
  // around a solver for θ.
  void factor_rows(const Vector& z_diagonal);
  void eliminate(Parts& parts, const std::function<Vector(const Vector&)>& solve_in_theta) const;

  const RowConstraints constraints_;
  const Vector constants_, sigma_;
  const Leverage leverage_;
  Vector z_, row_values_;  // Az − limits
  Vector dual_diagonal_;
  double gradient_size_ = 0, excused_imbalance_ = 0;

 private:
  void impose_cone(double) final { start(true); }
  Vector multipliers() const;
  Vector slack_mismatch() const;
  double most_leverage() const {
    return std::max(leverage_.matrix, leverage_.least) + std::sqrt(sigma_.maxCoeff());
  }
  bool is_balanced() const {
    constexpr double kShare = 0.8;  // leaves room for the rounding of a later check
    return imbalance_.norm() <= kShare * margins_.tolerance * gradient_size_ + excused_imbalance_;
  }
  void adapt_proximal_share();
  bool factor_by_qr(const Vector& z_diagonal);
  Vector solve_by_qr(const Vector& rhs) const;
  int solve_with_refinement(const StepTarget& aim, const Parts& wanted);
  Parts unmet_parts(const StepTarget& aim, const Parts& wanted) const;
  void add_parts(const Parts& parts, double sign);

  const Margins margins_;
  IndexVector inequalities_;
  Orthant slacks_;
  Vector equality_multipliers_, active_multipliers_;
  Vector imbalance_, z_step_, multiplier_step_;
  bool uses_qr_ = false;
  Matrix qr_factor_;
  double proof_margin_ = 0;
  double proximal_share_ = 0, proximal_weight_ = 0, last_error_ = 0, last_length_ = 0;
};

}  // namespace iqp

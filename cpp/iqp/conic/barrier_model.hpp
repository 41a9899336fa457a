#pragma once

#include <memory>

#include "iqp/conic/parameter_model.hpp"

namespace iqp {

// Az ≤ limits, or Az = limits on equalities.
struct Limits {
  std::unique_ptr<Rows> rows;
  Mask is_equality;
  Vector limits;
};

// The data term is the largest gᵀz − zᵀ·diag(σ)·z/2 within limits on z, for gradients g that are
// affine in θ. Where σ is zero that is a constraint on g. The limits have a barrier, so no step
// depends on which of them bind.
class BarrierModel : public ParameterModel {
 public:
  static constexpr int kPatience = 40;

  // The point is as far inside the barriers as the answer can be from the start.
  void start(bool imposes_cone);

  Residual measure() final;
  void keep() final;
  bool proves_infeasibility() const final;
  std::vector<Barrier*> barriers() final;
  void linearize() final;
  int find_step(const Aim& aim) final;
  double least_gap() const final {
    constexpr double kShare = 0.1;  // the gap must not close before the proximal term has faded
    return is_balanced() ? 0 : kShare * proximal_weight_ * z_step_.squaredNorm();
  }
  void take_step(double length) final;

 protected:
  // How far a unit of θ moves the gradients: through G, and at least.
  struct Leverage {
    double matrix, least;
  };

  struct Margins {
    double tolerance;
    double exactness;  // the share of the gradients that the data's own error may leave unbalanced
    double proof_radius;  // relative to the data
  };

  BarrierModel(const ParameterMap& map, const Vector& theta0, Vector normal, Limits limits,
               Vector constants, Vector sigma, Leverage leverage, Margins margins,
               MatrixInequality* cone = nullptr);

  // The gradients less their constants; their change D·step; and Dᵀz.
  virtual Vector gradients(const Vector& theta) const = 0;
  virtual Vector gradient_change(const Vector& step) const = 0;
  virtual Vector adjoint(const Vector& z) const = 0;
  // The residuals of the stationarity condition and of the limits. Rows that do not bind are
  // released.
  virtual Residual judge(const Vector& gradients, Vector& multipliers) const = 0;

  // The right-hand sides of the Newton system, or its solution (Δθ, Δz, Δu):
  //
  //   (I + the cone's Hessian)·Δθ + DᵀΔz = theta
  //   stiffness∘Δz − DΔθ + AᵀΔu = z              AΔz − softness∘Δu = u
  struct Parts {
    Vector theta, z, u;
  };
  // For a system that is too large for a QR factor. `solve` works in place, and counts its
  // products.
  virtual void factor(const Vector& stiffness) = 0;
  virtual int solve(Parts& parts, double allowed_error) = 0;
  // Whether `solve` meets the last two equations to rounding, as `eliminate` does. Otherwise they
  // are refined too.
  virtual bool eliminates_rows() const { return true; }
  // Factors again, more slowly and accurately, and does so from now on. False where it cannot.
  virtual bool raise_precision() { return false; }
  // For these two: the last two equations, and the solution given that of the system left in θ.
  void factor_rows(const Vector& stiffness);
  void eliminate(Parts& parts, const std::function<Vector(const Vector&)>& solve_in_theta) const;

  const Limits limits_;
  const Vector constants_, sigma_;
  const Leverage leverage_;
  Vector z_, slopes_;  // Az − limits
  Vector softness_;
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
  bool factor_by_qr(const Vector& stiffness);
  Vector solve_by_qr(const Vector& rhs) const;
  int solve_with_refinement(const Aim& aim, const Parts& wanted);
  Parts unmet_parts(const Aim& aim, const Parts& wanted) const;
  void add_parts(const Parts& parts, double sign);

  const Margins margins_;
  IndexVector inequalities_;
  Orthant slacks_;
  Vector equality_multipliers_, released_multipliers_;
  Vector imbalance_, z_step_, multiplier_step_;
  bool uses_qr_ = false;
  Matrix qr_factor_;
  double proof_margin_ = 0;
  double proximal_share_ = 0, proximal_weight_ = 0, last_error_ = 0, last_length_ = 0;
};

}  // namespace iqp

#pragma once

#include "iqp/conic/cone_barrier.hpp"
#include "iqp/conic/loop.hpp"

namespace iqp {

// A proximal term on θ, relative to the diagonal of the data's Hessian. Without it, a step along a
// direction that the data leave open would follow that Hessian's rounding.
constexpr double kRidge = 1e-14;

// The best point that the convex loop met, with its multipliers.
struct ConvexSolution {
  Vector theta;
  Vector cone_multiplier;  // packed
  Vector z, multipliers;   // the data term's derivative by the gradients, and its rows' multipliers
};

// The part of a model that concerns θ alone: the distance from θ0, and the cone.
class ParameterModel : public ConvexModel {
 public:
  const ConvexSolution& best() const { return best_; }
  const MatrixInequality& cone() const { return cone_; }

  void keep() override;
  bool impose_cone_if_violated(double margin) override;
  std::vector<Barrier*> barriers() override { return cone_.barriers(); }
  void take_step(double length) override;

 protected:
  // θ begins with G's coordinates. It keeps normalᵀθ as it starts, unless the normal is empty.
  // A map without blocks needs a `cone` of its own, which must be imposed from the start.
  ParameterModel(const ParameterMap& map, const Vector& theta0, Vector start, Vector normal,
                 MatrixInequality* cone = nullptr);

  // Returns the residuals in θ. `data_gradient_size` is the size of the terms of `data_gradient`.
  // `typical_change` is how far the gradients would move G, and stands in for a G near zero.
  Residual measure_parameters(Vector data_gradient, double data_gradient_size,
                              double typical_change);
  // A step begins at zero, and is built up by corrections. `unmet` returns its residual in θ's
  // equation, without the data term, which is the right-hand side of the next correction.
  void begin_step(const StepTarget& aim);
  void add_step(const Vector& step);
  Vector unmet(const StepTarget& aim) const;
  // `violation` is the norm of G's negative part.
  virtual void impose_cone(double violation) = 0;

  const ParameterMap& map_;
  const Vector& theta0_;
  const Vector normal_;
  ConeBarrier blocks_;
  MatrixInequality& cone_;  // the blocks, unless another was given
  Vector theta_, step_, dual_residual_;
  Vector net_data_gradient_;     // of the data and the cone
  double scale_ = 0, size_ = 0;  // what θ's gradient and G are measured against
  ConvexSolution best_;
};

// Removes from v its component along the normal, which may be empty.
inline Vector on_plane(Vector v, const Vector& normal) {
  if (normal.size() > 0) v -= normal.dot(v) / normal.squaredNorm() * normal;
  return v;
}

}  // namespace iqp

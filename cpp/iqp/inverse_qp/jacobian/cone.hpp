#pragma once

#include "iqp/linalg/types.hpp"

namespace iqp {

// The relative error allowed in H, which is the linear rate that Newton's method keeps at worst.
constexpr double kJacobianError = 0.01;

// vectors·weights·vectorsᵀ
struct Correction {
  Matrix vectors, weights;
};

// The nonlinear part of F: the gradient Π_ε(G0 − Bz)·x0, with Bz = (z·x0ᵀ + x0·zᵀ)/2 and Π_ε the
// smoothed projection onto the semidefinite cone. H is the Jacobian of z − gradient(z).
// lyapunov_action.cpp derives it from the paper's (2.5); the other cones serve special forms of G.
class Cone {
 public:
  virtual ~Cone() = default;

  // Computes the gradient at (z, ε). It may be wrong by `allowed_error`; zero asks for full
  // precision.
  virtual void evaluate(const Vector& z, double smoothing, double allowed_error,
                        Vector& gradient) = 0;
  // A bound on the distance between the matrix behind that gradient and the unsmoothed projection.
  virtual double projection_error() const = 0;

  // Says that a fixed cost takes the identity out of H, so the rest must be accurate by itself.
  void drop_identity() { identity_ = 0; }

  // Prepares the functions below, at the point last evaluated.
  virtual void linearize() = 0;
  // out = H·direction
  virtual void apply_jacobian(VectorView direction, VectorRef out) const = 0;
  // A positive diagonal close to H, for the preconditioner.
  virtual const Vector& diagonal() const = 0;
  // A low-rank part of H for the preconditioner, where the diagonal alone is too poor.
  virtual const Correction* correction() const { return nullptr; }
  // out += step·∂gradient/∂ε
  virtual void add_smoothing_derivative(double step, VectorRef out) const = 0;

 protected:
  double identity_ = 1;
};

}  // namespace iqp

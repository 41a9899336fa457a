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
class Cone {
 public:
  virtual ~Cone() = default;

  // Moves to (z, ε). The gradient may be wrong by `allowed_error`; zero asks for all the digits
  // there are.
  virtual void evaluate(const Vector& z, double smoothing, double allowed_error,
                        Vector& gradient) = 0;
  // A bound on the distance between the matrix behind that gradient and the unsmoothed projection.
  virtual double projection_error() const = 0;

  // Readies the members below at the point last evaluated.
  virtual void linearize() = 0;
  virtual void apply_jacobian(VectorView direction, VectorRef out) const = 0;
  // A positive diagonal close to H, for the preconditioner.
  virtual const Vector& diagonal() const = 0;
  // What H has beyond that diagonal, where CGS could not make up for it.
  virtual const Correction* correction() const { return nullptr; }
  // out += step·∂gradient/∂ε
  virtual void add_smoothing_derivative(double step, VectorRef out) const = 0;
};

}  // namespace iqp

// The nearest point of each decision's polyhedron, and its derivative.
#pragma once

#include <memory>

#include "iqp/forward/forward_problems.hpp"
#include "iqp/forward/sparse_system.hpp"

namespace iqp {

// Each matrix has a column for each decision. A call starts from where the last one ended.
class Projections {
 public:
  // Chooses an active-set method for dense rows, and an interior-point one for sparse rows. The
  // sets must outlive the result.
  static std::unique_ptr<Projections> onto(const Polyhedra& sets, const Stopwatch& clock);
  virtual ~Projections() = default;

  // Projects the targets, and returns false where a set seems to be empty.
  virtual Mask project(const Matrix& targets) = 0;
  // Prepares the derivatives at the points last found.
  virtual void linearize() = 0;
  // Multiplies each column by its projection's derivative, in place.
  virtual void apply_derivative(Matrix& changes) const = 0;
  // Returns the lower triangle of the mean derivative. Only dense rows have it.
  virtual Matrix mean_derivative() const { return {}; }

  Matrix points;
  // The rows' multipliers: a point is its target + A·multipliers, clipped to the bounds.
  Matrix multipliers;
  double error = 0;  // the norm of the rows' violations
};

class DenseProjections final : public Projections {
 public:
  explicit DenseProjections(const Polyhedra& sets);

  Mask project(const Matrix& targets) override;
  void linearize() override;
  void apply_derivative(Matrix& changes) const override;
  Matrix mean_derivative() const override;

  Matrix is_free;
  // An orthonormal basis of each decision's active rows, restricted to its free entries.
  std::vector<Matrix> active_rows;

 private:
  const Polyhedra& sets_;
  Projector projector_;
};

}  // namespace iqp

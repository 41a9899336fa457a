// The nearest point of each decision's polyhedron, and its derivative.
#pragma once

#include <memory>

#include "iqp/forward/forward_problems.hpp"
#include "iqp/forward/sparse_system.hpp"

namespace iqp {

// Each matrix has a column for each decision. A call starts from where the last one ended.
class Projections {
 public:
  // By active sets where the rows are dense, and on the central path where they are sparse. The
  // sets must outlive the result.
  static std::unique_ptr<Projections> onto(const Polyhedra& sets, const Stopwatch& clock);
  virtual ~Projections() = default;

  // False where a set seems to be empty.
  virtual Mask project(const Matrix& targets) = 0;
  // Readies the two members below at the points last found.
  virtual void linearize() = 0;
  // In place.
  virtual void apply_derivative(Matrix& changes) const = 0;
  // Its lower triangle, for dense rows alone.
  virtual Matrix mean_derivative() const { return {}; }

  Matrix points;
  // Of the rows: point = target + A·multipliers, but for the bounds.
  Matrix multipliers;
  double error = 0;  // the norm of what the points miss their rows by
};

class DenseProjections final : public Projections {
 public:
  explicit DenseProjections(const Polyhedra& sets);

  Mask project(const Matrix& targets) override;
  void linearize() override;
  void apply_derivative(Matrix& changes) const override;
  Matrix mean_derivative() const override;

  Matrix is_free;
  // An orthonormal basis of each decision's held rows, on its free entries.
  std::vector<Matrix> held_rows;

 private:
  const Polyhedra& sets_;
  Projector projector_;
};

}  // namespace iqp

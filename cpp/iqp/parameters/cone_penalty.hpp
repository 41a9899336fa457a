#pragma once

#include <functional>
#include <vector>

#include "iqp/parameters/parameter_map.hpp"

namespace iqp {

// The augmented Lagrangian's term for G(θ) ⪰ floor: ‖Π(Y − β·(G(θ) − floor))‖²/(2β), with the
// multiplier Y. It is convex, once differentiable, and needs no strictly feasible point.
class ConePenalty {
 public:
  explicit ConePenalty(const ParameterMap& map)
      : map_(map), multiplier_(Vector::Zero(map.packed_size())), next_(multiplier_) {}

  double weight = 1;  // β

  // By a packed matrix.
  void raise_floor(Vector extra) { extra_floor_ = std::move(extra); }

  void evaluate(VectorView theta);
  // The rest is at the point last evaluated.
  Vector gradient() const { return -map_.coordinates(next_); }
  bool is_active() const { return !spectra_.empty(); }
  // The next multiplier, Π(…), and a bound on ‖G − Π(G − that)‖.
  const Vector& next_multiplier() const { return next_; }
  double infeasibility() const { return (next_ - multiplier_).norm() / weight; }
  void update_multiplier() { multiplier_ = next_; }

  // out += generalised Hessian·direction
  void add_hessian_product(VectorView direction, VectorRef out) const;
  // The Hessian as RᵀR. Rows are passed on in panels, with a column for each of `parameters`.
  std::vector<Index> curved_parameters() const;
  Index root_rows() const;
  void for_each_root_panel(const std::vector<Index>& parameters,
                           const std::function<void(MatrixView)>& visit) const;

 private:
  // Of a block of Y − β·(G − floor) that has positive eigenvalues; they come last.
  struct Spectrum {
    Index block, positive;
    Matrix vectors;
    Matrix divided_differences;  // of max(·, 0), between every eigenvalue and each positive one
  };

  const ParameterMap& map_;
  Vector multiplier_, next_, extra_floor_;
  std::vector<Spectrum> spectra_;
};

}  // namespace iqp

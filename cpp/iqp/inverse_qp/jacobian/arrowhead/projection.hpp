#pragma once

#include <optional>

#include "iqp/inverse_qp/jacobian/arrowhead/arrowhead_cone.hpp"

namespace iqp {

// G = (G0 if adds_to_G0) + half·halfᵀ + left·rightᵀ + right·leftᵀ
struct ProjectionFactors {
  Matrix columns;  // [half, left, right]
  Index half_width = 0;
  bool adds_to_G0 = false;
};

// G = Π(G0 − Bz) at the cone's last point. It stays in the arrowhead basis until it is asked for.
class Projection {
 public:
  Projection(const std::shared_ptr<ArrowheadBasis>& basis, const ArrowheadCone& cone);

  const Vector& times_x0() const { return times_x0_; }
  // Returns ‖G − G0‖, or nothing where cancellation means that it needs G itself.
  std::optional<double> change_norm() const;
  ProjectionFactors factors() const;

 private:
  std::shared_ptr<const ArrowheadBasis> basis_;
  Matrix coordinates_;
  Vector times_x0_;
};

}  // namespace iqp

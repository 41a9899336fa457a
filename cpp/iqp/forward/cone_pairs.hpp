// The cones' part in the steps of CentralPath.
#pragma once

#include "iqp/forward/forward_system.hpp"

namespace iqp {

// A slack s and a multiplier u for each cone and lane, always with u = −ν·∇F(s) for some product ν
// of their own. So a cone acts like one side of a constraint, whose weight is W = ν·∇²F(s). As W·s
// = u, a Newton step towards the product `aim` has
//
//   Δs + W⁻¹·Δu = (aim/ν − 1)·s.
//
// The arguments that are vectors are interleaved, by place. The cones' places are the last.
class ConePairs {
 public:
  // It keeps the system's `inverse_hessians` up to date.
  explicit ConePairs(ForwardSystem& system);

  // Returns the change in the rows' multipliers from a small linear term in the barrier, as in
  // Ipopt. Without it a variable that only cones bound, such as the epigraph of a term without
  // weight, would diverge.
  Vector damping(double mu) const;

  // Centers each active lane's rows and multipliers at μ.
  void center(double mu, double relaxation, const LaneMask& is_active, const Vector& values,
              Vector& multipliers);
  // How far the rows are from the cones.
  PerLane violations(const Vector& values);
  // Puts the pairs at these products, and about `sizes` inside the cones.
  void start(const PerLane& sizes, const PerLane& products, const Vector& values,
             Vector& multipliers);

  // Sets the targets of a Newton step. Each aim is less `corrections` times the second-order term
  // of the last `predict`.
  void aim(const PerLane& products, const PerLane& corrections, const PerLane& relaxations,
           const Vector& values, Vector& targets);
  // Sets the targets for the derivative in log μ. `relaxation_slope` is that of the relaxation.
  void aim_along_path(double relaxation_slope, Vector& targets) const;
  // The distances from the central path at μ, as CentralPath measures them.
  PerLane errors(double mu, double relaxation, const PerLane& sizes, const Vector& values) const;

  // Completes the step that was aimed at, and shortens `longest` to stay in the cones.
  void find_steps(const Vector& y_step, const Vector& multiplier_step, PerLane& longest);
  // Adds the degrees, and the sums of ⟨s, u⟩ now and after these lengths.
  void predict(const PerLane& lengths, PerLane& degrees, PerLane& gaps, PerLane& predicted);
  // Takes the step, and centers each pair at the product that it then has.
  void advance(const PerLane& lengths, Vector& multipliers);

 private:
  struct Products {
    double now, aim, second_order;  // `second_order` is ⟨Δs, Δu⟩ over the degree
    double predicted_second_order;

    double after(double length) const { return now + length * (aim - now + length * second_order); }
  };
  // One cone in one lane.
  struct Member {
    const RowCone& cone;
    Index lane;
    Products& products;
    InverseHessian inverse;

    template <typename Table>
    auto of(Table&& table) const {
      return table.col(lane).segment(cone.first, cone.size);
    }
  };

  template <typename Body>
  void for_each(const LaneMask& is_chosen, Body body) const;
  // The cones' rows of such a vector, with a column for each lane.
  template <typename Interleaved>
  auto rows_of(Interleaved& v) const {
    return by_lane(v, system_.lanes).rightCols(slacks_.rows()).transpose();
  }
  // The rows' values, from the apex and with a relaxation.
  void measure(const Vector& values, const PerLane& relaxations, Matrix& out) const;

  ForwardSystem& system_;
  const LaneMask all_;
  mutable std::vector<Products> products_;
  Matrix slacks_, duals_, slack_steps_, dual_steps_;
};

}  // namespace iqp

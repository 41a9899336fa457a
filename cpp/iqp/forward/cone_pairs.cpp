#include "iqp/forward/cone_pairs.hpp"

#include <cmath>

namespace iqp {

ConePairs::ConePairs(ForwardSystem& system)
    : system_(system),
      all_(LaneMask::Constant(system.lanes, true)),
      products_(system.cones.size() * system.lanes) {
  for (Matrix* table : {&slacks_, &duals_, &slack_steps_, &dual_steps_})
    table->setZero(row_count(system.cones), system.lanes);
}

template <typename Body>
void ConePairs::for_each(const LaneMask& is_chosen, Body body) const {
  const Index count = system_.cones.size();
  for (Index l = 0; l < system_.lanes; ++l) {
    for (Index c = 0; c < count && is_chosen[l]; ++c)
      body(Member{system_.cones[c], l, products_[l * count + c], system_.inverse_hessian(c, l)});
  }
}

void ConePairs::measure(const Vector& values, const PerLane& relaxations, Matrix& out) const {
  out = rows_of(values) - rows_of(system_.apex);
  for_each(all_, [&](const Member& it) { it.cone.add_interior(relaxations[it.lane], it.of(out)); });
}

Vector ConePairs::damping(double mu) const {
  constexpr double kShareOfMu = 0.01;
  Vector in_cones = Vector::Zero(slacks_.rows()),
         found = Vector::Zero(system_.lower.size() - system_.cost.size());
  for (const RowCone& cone : system_.cones)
    cone.add_dual_interior(-kShareOfMu * mu, in_cones.segment(cone.first, cone.size));
  rows_of(found).colwise() = in_cones;
  return found;
}

void ConePairs::center(double mu, double relaxation, const LaneMask& is_active,
                       const Vector& values, Vector& multipliers) {
  measure(values, PerLane::Constant(system_.lanes, relaxation), slacks_);
  duals_ = rows_of(multipliers);
  for_each(is_active, [&](const Member& it) {
    it.cone.center(it.products.now = mu, it.of(slacks_), it.of(duals_), it.inverse);
  });
  rows_of(multipliers) = duals_;
}

PerLane ConePairs::violations(const Vector& values) {
  PerLane found = PerLane::Zero(system_.lanes);
  measure(values, found, slacks_);
  duals_.setZero();
  for_each(all_, [&](const Member& it) {
    project(it.cone, it.of(slacks_), it.of(duals_));
    found[it.lane] = std::max(found[it.lane], it.of(duals_).norm());
  });
  return found;
}

void ConePairs::start(const PerLane& sizes, const PerLane& products, const Vector& values,
                      Vector& multipliers) {
  measure(values, PerLane::Zero(system_.lanes), slacks_);
  duals_.setZero();
  for_each(all_, [&](const Member& it) {
    const double first = sizes[it.lane] * sizes[it.lane], ratio = products[it.lane] / first;
    it.cone.center(first, it.of(slacks_), it.of(duals_), it.inverse);
    it.of(duals_) *= ratio;
    for (double* value : {&it.inverse.largest, &it.inverse.middle, &it.inverse.smallest})
      *value /= ratio;
    it.products = {products[it.lane], 0, 0, 0};
  });
  rows_of(multipliers) = duals_;
}

// Until the step is found, `slack_steps_` holds what the rows exceed the slacks by.
void ConePairs::aim(const PerLane& products, const PerLane& corrections, const PerLane& relaxations,
                    const Vector& values, Vector& targets) {
  measure(values, relaxations, slack_steps_);
  slack_steps_ -= slacks_;
  for_each(all_, [&](const Member& it) {
    it.products.aim = products[it.lane] - corrections[it.lane] * it.products.predicted_second_order;
    it.of(rows_of(targets)) =
        (it.products.aim / it.products.now - 1) * it.of(slacks_) - it.of(slack_steps_);
  });
}

void ConePairs::aim_along_path(double relaxation_slope, Vector& targets) const {
  Matrix found = slacks_;
  for_each(all_, [&](const Member& it) { it.cone.add_interior(-relaxation_slope, it.of(found)); });
  rows_of(targets) = found;
}

PerLane ConePairs::errors(double mu, double relaxation, const PerLane& sizes,
                          const Vector& values) const {
  PerLane found = PerLane::Zero(system_.lanes);
  Matrix misses;
  measure(values, found + relaxation, misses);
  misses -= slacks_;
  for_each(all_, [&](const Member& it) {
    // Along an eigenvector, s and u are √ν times the eigenvalue's root and its reciprocal.
    const auto sum = [&](double value) { return std::sqrt(it.products.now / value) * (1 + value); };
    const double mismatch = it.of(misses).norm() / (sizes[it.lane] + it.of(slacks_).norm()),
                 off_path = std::abs(it.products.now - mu) /
                            std::min(sum(it.inverse.largest), sum(it.inverse.smallest));
    found[it.lane] = larger_of(found[it.lane], larger_of(mismatch, off_path));
  });
  return found;
}

// The factor is regularised, and rounds the smaller of Δs and Δu in each eigenvector. So only their
// difference is kept, and is split as the Newton equation demands.
void ConePairs::find_steps(const Vector& y_step, const Vector& multiplier_step, PerLane& longest) {
  Vector row_steps(multiplier_step.size() - y_step.size());
  system_.row_values(y_step, row_steps);
  const Matrix differences = slack_steps_ + rows_of(row_steps) - rows_of(multiplier_step);
  Matrix towards_aims(slacks_.rows(), slacks_.cols());
  slack_steps_ = differences;
  dual_steps_ = differences;
  for_each(all_, [&](const Member& it) {
    auto slack_step = it.of(slack_steps_), dual_step = it.of(dual_steps_),
         towards_aim = it.of(towards_aims);
    towards_aim = (it.products.aim / it.products.now - 1) * it.of(slacks_);
    it.inverse.apply([](double value) { return 1 / (1 + value); }, towards_aim);
    it.inverse.apply([](double value) { return value / (1 + value); }, slack_step);
    it.inverse.apply([](double value) { return -1 / (1 + value); }, dual_step);
    slack_step += towards_aim;
    dual_step += towards_aim;
    it.products.second_order = slack_step.dot(dual_step) / it.cone.degree();
    double& length = longest[it.lane];
    length = it.cone.longest_step(it.of(slacks_), slack_step, length, false);
    length = it.cone.longest_step(it.of(duals_), dual_step, length, true);
  });
}

void ConePairs::predict(const PerLane& lengths, PerLane& degrees, PerLane& gaps,
                        PerLane& predicted) {
  for_each(all_, [&](const Member& it) {
    degrees[it.lane] += it.cone.degree();
    gaps[it.lane] += it.cone.degree() * it.products.now;
    predicted[it.lane] += it.cone.degree() * std::max(it.products.after(lengths[it.lane]), 0.0);
    it.products.predicted_second_order = it.products.second_order;
  });
}

void ConePairs::advance(const PerLane& lengths, Vector& multipliers) {
  constexpr double kMostFall = 1e-4;  // beyond which the product is rounding error
  for_each(lengths > 0, [&](const Member& it) {
    const double length = lengths[it.lane];
    it.of(slacks_) += length * it.of(slack_steps_);
    it.of(duals_) += length * it.of(dual_steps_);
    it.products.now = std::max(it.products.after(length), kMostFall * it.products.now);
    it.cone.center(it.products.now, it.of(slacks_), it.of(duals_), it.inverse);
  });
  rows_of(multipliers) = duals_;
}

}  // namespace iqp

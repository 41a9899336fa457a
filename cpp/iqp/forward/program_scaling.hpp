#pragma once

#include "iqp/forward/programs.hpp"
#include "iqp/forward/solve_checked.hpp"

namespace iqp {

// The mean and standard deviation of each observed entry, in the user's units.
struct ObservedSizes {
  Vector means;             // NaN for an entry that is never observed
  Vector deviations;        // zero for an entry that is only ever zero
  IndexVector expressions;  // the expression of each entry, in ascending order
  Index decision_count;
};

// Units for the variables, rows, objective and learned values of programs, in which their data are
// near one. They are anchored at the standard deviations of what is observed.
class ProgramScaling {
 public:
  // `stated_sizes` are those of the learned values, or NaN. Unless `is_affine`, the terms hold only
  // to first order about their base.
  ProgramScaling(const Terms& terms, const ObservedSizes& observed, const Vector& stated_sizes,
                 bool is_affine);
  ProgramScaling() = default;

  // Returns the terms in those units. The learned values keep theirs.
  Terms scaled(Terms terms) const;
  const Vector& natural_sizes() const { return natural_sizes_; }
  double objective_unit() const { return 1 / objective_; }
  // The units of the observed entries.
  const Vector& observed_units() const { return observed_units_; }
  // For each observed entry, the unit that it may share with the rest of its expression, over its
  // own.
  const Vector& common_units() const { return common_units_; }
  // Returns the units of the variables and then those of the multipliers.
  Vector units(const Terms::Sizes& sizes) const;

  template <typename Self>
  static auto fields(Self& self) {
    return std::tie(self.scales_, self.objective_, self.natural_sizes_, self.observed_units_,
                    self.common_units_, self.cones_);
  }

 private:
  double factor(const Terms& terms, Index term) const;

  Vector scales_;  // of M's rows and columns
  double objective_ = 1;
  Vector natural_sizes_, observed_units_, common_units_;
  RowCones cones_;
};

// Optima whose points are the observed entries, in the user's units.
struct ProgramOptima : Optima {
  Matrix solutions;  // (y, u) of the decisions for which that was asked
  Vector units;      // the usual size of a change in those
};

// Solves these decisions, and keeps the solutions at the positions `kept` among them.
// solve_checked explains μ.
ProgramOptima solve_all_checked(const Terms& terms, const Vector& learned, double mu,
                                const ObservedSizes& observed, const IndexVector& decisions,
                                const IndexVector& kept, const Resources& resources);

}  // namespace iqp

#pragma once

#include "iqp/forward/programs.hpp"
#include "iqp/forward/solve_checked.hpp"

namespace iqp {

// Of each observed entry, in the user's units.
struct ObservedSizes {
  Vector means;             // NaN for an entry without readings
  Vector spreads;           // zero for an entry that is only ever zero
  IndexVector expressions;  // the number of the one that it belongs to; they do not alternate
  Index decision_count;
};

// Units for the variables, rows, objective and learned values of programs, in which their data are
// near one. They are anchored at the spreads of what is observed.
class ProgramScaling {
 public:
  // `stated_sizes` are those of the learned values, or NaN. Unless `is_affine`, the terms hold only
  // to first order about their base.
  ProgramScaling(const Terms& terms, const ObservedSizes& observed, const Vector& stated_sizes,
                 bool is_affine);
  ProgramScaling() = default;

  // The learned values keep their units.
  Terms scaled(Terms terms) const;
  const Vector& natural_sizes() const { return natural_sizes_; }
  double objective_unit() const { return 1 / objective_; }
  // The units of the observed entries.
  const Vector& spreads() const { return spreads_; }
  // In spreads: the larger unit that an entry may share with the others of its expression.
  const Vector& common_units() const { return common_units_; }
  // Of the variables and then of the multipliers.
  Vector units(const Terms::Sizes& sizes) const;

  template <typename Self>
  static auto fields(Self& self) {
    return std::tie(self.scales_, self.objective_, self.natural_sizes_, self.spreads_,
                    self.common_units_, self.cones_);
  }

 private:
  double factor(const Terms& terms, Index term) const;

  Vector scales_;  // of M's rows and columns
  double objective_ = 1;
  Vector natural_sizes_, spreads_, common_units_;
  RowCones cones_;
};

// The points are what is observed. All is in the user's units.
struct ProgramOptima : Optima {
  Vector first, units;  // (y, u) of the first decision, and the usual size of a change in those
};

// Of the first `count` decisions. See solve_checked for μ.
ProgramOptima solve_all_checked(const Terms& terms, const Vector& learned, double mu,
                                const ObservedSizes& observed, Index count,
                                const Resources& resources);

}  // namespace iqp

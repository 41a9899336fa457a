// Minimises ½‖θ − θ0‖² + a convex term of the data, over G(θ) ⪰ floor. Each step is Newton's, with
// Mehrotra's predictor and corrector where the model has barriers. The cone is left out until a
// rough answer is seen to leave it.
#pragma once

#include <optional>
#include <vector>

#include "iqp/conic/barrier.hpp"
#include "iqp/inverse_qp/incumbent.hpp"
#include "iqp/iteration/settings.hpp"
#include "iqp/linalg/stopwatch.hpp"

namespace iqp {

// A problem with its current iterate. The functions after `measure` refer to the point last
// measured.
class ConvexModel {
 public:
  virtual ~ConvexModel() = default;

  virtual Residual measure() = 0;
  // Stores this point as the best so far.
  virtual void keep() = 0;
  virtual bool proves_infeasibility() const { return false; }
  // Imposes the cone if the best G violates it by this relative margin. That may move the point.
  virtual bool impose_cone_if_violated(double margin) = 0;

  virtual std::vector<Barrier*> barriers() { return {}; }
  virtual void linearize() = 0;
  // Computes the Newton step, and returns the number of products that it took.
  virtual int find_step(const StepTarget& aim) = 0;
  // A floor on the corrector's gap. One that closed before the point had converged would jam it.
  virtual double least_gap() const { return 0; }
  // Returns the objective's slope at this length, scaled so that it is −1 at length zero.
  virtual double try_step(double length) { return length - 1; }
  // Moves by the length last tried. The loop advances the barriers.
  virtual void take_step(double length) = 0;
};

// Several models may be run in turn, on one budget and with one history.
class ConvexLoop {
 public:
  ConvexLoop(const Settings& settings, const Stopwatch& clock)
      : settings_(settings), clock_(clock) {}

  // Iterates to the end. `patience` steps without progress count as a stall.
  Status run(ConvexModel& model, int patience);
  // Adds a row to the history. False once the observer has asked to stop.
  bool record(double residual);
  Info finish(Status status);

 private:
  Status iterate(ConvexModel& model, int patience);
  void begin(ConvexModel& model);
  void assess(ConvexModel& model);
  std::optional<Status> termination(const ConvexModel& model, int patience);
  double find_step(ConvexModel& model, const std::vector<Barrier*>& barriers);
  void line_search(ConvexModel& model, double longest);

  const Settings& settings_;
  const Stopwatch& clock_;
  std::optional<Incumbent> incumbent_;
  Residual residual_;
  double least_gap_ = 0, least_residual_ = 0;
  int last_progress_ = 0;
  bool is_stopped_ = false;
  Step step_;
  Info info_;
};

}  // namespace iqp

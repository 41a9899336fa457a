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

// The problem with its present point. The members below `measure` are at the point last measured.
class ConvexModel {
 public:
  virtual ~ConvexModel() = default;

  virtual Residual measure() = 0;
  // Makes this point the answer, until a better one is found.
  virtual void keep() = 0;
  virtual bool proves_infeasibility() const { return false; }
  // Imposes the cone, which may move the point, if the best G leaves it by this relative margin.
  virtual bool impose_cone_if_left(double margin) = 0;

  virtual std::vector<Barrier*> barriers() { return {}; }
  virtual void linearize() = 0;
  // Returns the number of products.
  virtual int find_step(const Aim& aim) = 0;
  // After the predictor. A gap that closed while the point is still on its way would jam it.
  virtual double least_gap() const { return 0; }
  // The objective's slope this far along the step, in units that make the first one −1.
  virtual double try_step(double length) { return length - 1; }
  // To the length last tried. The loop advances the barriers.
  virtual void take_step(double length) = 0;
};

// Several models may be run in turn, on one budget and with one history.
class ConvexLoop {
 public:
  ConvexLoop(const Settings& settings, const Stopwatch& clock)
      : settings_(settings), clock_(clock) {}

  // It stalls after `patience` steps without progress.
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

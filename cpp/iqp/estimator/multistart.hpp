#pragma once

#include <random>

#include "iqp/estimator/descent.hpp"
#include "iqp/estimator/estimate.hpp"

namespace iqp {

// Starts are ranked on so many decisions, at this μ.
constexpr Index kRankingCount = 12;
constexpr double kRankingSmoothing = 1e-3;

// About so many of the decisions that have a reading, from all periods and always the same.
IndexVector sample_of(const Readings& readings, Index size);

// Descends from one start after another, for as long as that may pay. With many decisions it does
// so on a sample, and takes only the best on to all of them.
class Multistart {
 public:
  // The arguments must outlive this.
  Multistart(const ProblemMap& map, Predictor& predictor, std::shared_ptr<const Readings> readings,
             const Guess& guess, Monitor& monitor);

  // False if no start has a solution for every decision. It throws as a Descent does.
  bool run();

  // It has learned its smoothing, unless the run was cut short.
  std::optional<Descent>& best() { return best_; }
  bool has_all_decisions() const { return best_ && best_->at().decisions.size() == all_.size(); }
  // Whether another descent fitted as well; and where its θ differs by more than these standard
  // errors explain.
  bool has_ties() const { return !ties_.empty(); }
  Mask disagreements(const Vector& errors) const;
  // Whether the best fit looks poor, and the other starts all ended worse still.
  bool is_unconfirmed() const;

 private:
  // A restart begins near the best fit, and so knows its noise. Its agreement confirms nothing.
  enum class Origin { kIndependent, kRestart };

  bool extend_to_all();
  void search(const IndexVector& decisions);
  std::vector<PredictionPtr> given_starts() const;
  std::vector<PredictionPtr> random_start(int draw);
  // Best first, and without those that fail or are as one of `known`.
  std::vector<PredictionPtr> ranked(const std::vector<Vector>& starts,
                                    std::vector<Vector> known) const;
  void restart(const IndexVector& decisions, bool is_needed);
  std::optional<Descent> begin(const Prediction& start, const IndexVector& decisions, Origin);
  // True if the descent from this start is the new best.
  bool challenge(const Prediction& start, const IndexVector& decisions, Origin);
  double advantage(const Descent& challenger) const;
  bool is_poor() const;
  bool may_go_on() const;

  const ProblemMap& map_;
  Predictor& predictor_;
  const std::shared_ptr<const Readings> readings_;
  const Guess& guess_;
  Monitor& monitor_;
  const IndexVector all_, few_;
  std::mt19937 random_;
  std::optional<Descent> best_;
  std::vector<Vector> tried_;
  std::vector<Vector> ties_;  // their θ, less the best one
  Index searched_count_ = 0;  // of the decisions
  int confirmations_ = 0;
};

}  // namespace iqp

// The search over starting points.
#pragma once

#include <random>

#include "iqp/estimator/descent.hpp"
#include "iqp/estimator/estimate.hpp"

namespace iqp {

// Returns about `size` of the decisions, from all periods and always the same. Rare extremes are
// the likeliest.
IndexVector sample_of(const Observations& observed, Index size);
// Returns the few decisions on which starts are ranked, and smoothings compared.
IndexVector ranking_sample(const BoundedCells& observed);

// Descends from one start after another, for as long as that may pay. With many decisions it does
// so on a sample, and takes only the best on to all of them.
class Multistart {
 public:
  // The arguments must outlive this.
  Multistart(const ProblemMap& map, Predictor& predictor, CellsPtr observed,
             const InitialGuess& guess, Monitor& monitor)
      : map_(map),
        predictor_(predictor),
        all_(std::move(observed)),
        few_(all_->of(ranking_sample(*all_))),
        guess_(guess),
        monitor_(monitor) {}

  // Returns false if no start has a solution for every decision. It throws as a Descent does.
  bool run();
  // It has learned its statistics, unless the run was cut short.
  std::optional<Descent>& best() { return best_; }

  // Where the θ of a descent that fitted as well differs by more than these standard errors
  // explain.
  Mask disagreements(const Vector& errors) const;
  // Whether the best fit looks poor, and the other starts all ended worse still.
  bool is_unconfirmed() const;

 private:
  void search(const CellsPtr& observed);
  void retry(const CellsPtr& observed);
  std::vector<PredictionPtr> given_starts() const;
  std::vector<PredictionPtr> random_start(int round);
  // Best first, and without those that fail or are one of `known`.
  std::vector<PredictionPtr> ranked(const std::vector<Vector>& starts,
                                    std::vector<Vector> known) const;
  // Returns true if the descent from this start is the new best.
  bool challenge(const Prediction& start, const CellsPtr& observed, double mu, bool is_independent);
  double next_smoothing(const Prediction& start) const;

  void judge_convex_estimate();
  bool is_convex(const Vector& theta) const {
    return guess_.convex_estimate.size() > 0 && theta == guess_.convex_estimate;
  }
  // Then no other start could be better.
  bool is_convex_exact() const { return convex_share_ < kUnseen * kLastLevelShare; }
  double advantage(const Descent& challenger) const;
  bool has_lost_variable() const { return best_->noise().has_lost_variable(*best_->at()); }
  bool is_poor() const;
  bool may_go_on() const;

  const ProblemMap& map_;
  Predictor& predictor_;
  const CellsPtr all_;
  const BoundedCells few_;
  const InitialGuess& guess_;
  Monitor& monitor_;
  std::mt19937 random_;
  std::optional<Descent> best_;
  std::vector<Vector> tried_;
  std::vector<Vector> ties_;  // their θ, less the best one
  Index searched_count_ = 0;  // of the decisions
  int confirmations_ = 0, other_optima_ = 0;
  double convex_share_ = 1;  // of the usual smoothing, with which the convex estimate starts
};

}  // namespace iqp

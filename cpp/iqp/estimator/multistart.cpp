#include "iqp/estimator/multistart.hpp"

#include <map>

namespace iqp {
namespace {

// Returns how many of the decisions show the basin.
Index sample_size(Index parameter_count, const BoundedCells& observed) {
  const Index count = observed.decisions.size();
  const double cells = std::max<Index>((observed.weights.array() > 0).count(), 1),
               size = std::max(kCellsPerParameter * parameter_count * count / cells, kLeastSample);
  return kSampleSaving * size <= count ? Index(size) : count;
}

Matrix misses(const Prediction& at, const BoundedCells& observed) {
  return observed.units.cwiseInverse().asDiagonal() * (at.cells() - observed.cells);
}

}  // namespace

// A decision's importance is its largest share of any variable's sum of squares. Steps by the
// golden ratio do not fall in with a daily or weekly period.
IndexVector sample_of(const Observations& observed, Index size) {
  const Index count = observed.cells.cols();
  if (count <= size) return index_range(0, count);
  const Moments moments(observed.cells, observed.weights);
  Vector importances =
      (moments.squares.cwiseMax(1).cwiseInverse().asDiagonal() *
       observed.weights.cwiseProduct((observed.cells.colwise() - moments.means).cwiseAbs2()))
          .colwise()
          .maxCoeff();
  importances.array() += importances.mean() + kTinyDivisor;
  std::partial_sum(importances.begin(), importances.end(), importances.begin());
  Mask is_chosen = Mask::Constant(count, false);
  for (Index k = 0; k < size; ++k) {
    const double aim =
        (k + std::fmod(k * (std::sqrt(5) - 1) / 2, 1)) / size * importances[count - 1];
    is_chosen[std::lower_bound(importances.begin(), importances.end(), aim) - importances.begin()] =
        true;
  }
  return positions(is_chosen);
}

IndexVector ranking_sample(const BoundedCells& observed) {
  return sample_of(observed,
                   std::clamp<Index>(kRankingCells / observed.cells.rows(), 2, kRankingDecisions));
}

bool Multistart::run() {
  judge_convex_estimate();
  const Index size = sample_size(map_.count(), *all_);
  if (size < all_->decisions.size()) {
    search(std::make_shared<BoundedCells>(all_->of(sample_of(*all_, size))));
    const double mu = best_ ? std::min(kLevelFactor * best_->basin_mu(), best_->first_mu()) : 0;
    if (auto start =
            best_ ? predictor_.predict(best_->at()->theta, mu, all_->decisions) : nullptr) {
      best_ = Descent(map_, std::move(start), best_->first_mu(), NoiseModel(all_), best_->prior(),
                      monitor_);
      best_->find_basin();
      best_->learn_statistics();
      return true;
    }
    best_.reset();
    tried_.clear();
  }
  search(all_);
  return best_.has_value();
}

void Multistart::search(const CellsPtr& observed) {
  searched_count_ = observed->decisions.size();
  for (int round = 0; round <= kMostDescents; ++round) {
    for (const PredictionPtr& start : round == 0 ? given_starts() : random_start(round)) {
      if (challenge(*start, observed, next_smoothing(*start), true)) retry(observed);
      // A good first value may have a narrow basin, which much smoothing would leave.
      if (guess_.first_value.size() > 0 && start->theta == guess_.first_value && may_go_on())
        challenge(*start, observed, kLessSmoothing * typical_smoothing(*start, few_), false);
      if (!may_go_on()) return;
    }
  }
}

// A learned bound that is never reached has had no gradient, and so has a variable that is lost.
void Multistart::retry(const CellsPtr& observed) {
  // If μ could not fall from a convex estimate's, that had mistakes which more smoothing may mend.
  if (is_convex(tried_.back()) && convex_share_ < 1 && !is_convex_exact() &&
      (best_->basin_mu() > convex_share_ * best_->first_mu() / kLevelFactor || is_poor()))
    challenge(*PredictionPtr(best_->at()), observed, best_->first_mu(), false);
  const PredictionPtr at = best_->at();
  const Vector tight = map_.tightened(at->theta, at->decisions, monitor_.resources);
  for (const PredictionPtr& start : ranked({tight}, {at->theta}))
    challenge(*start, observed, next_smoothing(*start), false);
  while (has_lost_variable() && challenge(*PredictionPtr(best_->at()), observed,
                                          kMoreSmoothing * best_->first_mu(), false)) {
  }
}

// The nearer a convex estimate comes to the decisions, the less smoothing it needs. More would let
// the prior take the variables that weigh little out of their basin.
void Multistart::judge_convex_estimate() {
  const Vector& theta = guess_.convex_estimate;
  // An LP may meet a few decisions exactly, and not the others.
  for (const BoundedCells* cells : {&few_, all_.get()}) {
    const auto sharp =
        theta.size() > 0 ? predictor_.predict(theta, kFactorRounding, cells->decisions) : nullptr;
    const double sum =
        sharp ? inner(cells->weights, misses(*sharp, *cells).cwiseAbs2().eval()) : HUGE_VAL;
    convex_share_ = std::clamp(sum / cells->weights.sum(), kFactorRounding, 1.0);
    if (!is_convex_exact()) return;
  }
}

double Multistart::next_smoothing(const Prediction& start) const {
  const double multiples[] = {1, kMoreSmoothing, kLessSmoothing};
  return multiples[tried_.size() % std::size(multiples)] * typical_smoothing(start, few_);
}

// Each other optimum that has been met asks for one more confirmation of the best.
bool Multistart::may_go_on() const {
  if (!best_) return true;
  if (is_convex_exact() && !has_lost_variable()) return false;
  const int most = map_.is_costly() ? kMostCostlyDescents : kMostDescents,
            needed = is_poor()          ? most
                     : map_.is_costly() ? 0
                                        : 1 + other_optima_;
  return static_cast<int>(tried_.size()) < most &&
         confirmations_ < std::min(needed, kMostDescents / 2) &&
         (map_.count() <= kMostToRestart || has_lost_variable()) &&
         monitor_.iterations() * (1 + kSpareDescents / tried_.size()) <
             monitor_.settings.max_iterations;
}

bool Multistart::is_unconfirmed() const {
  return other_optima_ > 2 && confirmations_ == 0 && is_poor();
}

bool Multistart::is_poor() const {
  const NoiseModel& noise = best_->noise();
  const double cells = std::max(noise.targets()->cell_count(), 1.0);
  return noise.tail_ratio(*best_->at()) > kHeavyTails + kBeyondChance / std::sqrt(cells) ||
         noise.excess_over_stated(*best_->at()) > kAboveStated || has_lost_variable() ||
         noise.unexplained(*best_->at()).minCoeff() > kMostUnexplained;
}

// The user's first value is among the first two starts. Most descents are left to random ones.
std::vector<PredictionPtr> Multistart::given_starts() const {
  if (is_convex_exact()) return ranked({guess_.convex_estimate}, {});
  std::vector<Vector> starts = guess_.starts;
  if (guess_.convex_estimate.size() > 0) starts.push_back(guess_.convex_estimate);
  if (guess_.first_value.size() > 0) starts.insert(starts.begin(), guess_.first_value);
  std::vector<PredictionPtr> found = ranked(starts, {});
  if (guess_.first_value.size() > 0 && !found.empty()) {
    std::stable_partition(found.begin() + 1, found.end(),
                          [&](const PredictionPtr& at) { return at->theta == starts[0]; });
  }
  found.resize(std::min<std::size_t>(found.size(), kMostDescents / 4));
  return found;
}

// The best of a few draws, in which each group of the prior moves together and each entry a little.
// Many draws would at first only lead back to the best fit. But if the search goes on, that fit is
// doubtful and a better basin may be narrow, so each round has more. While no start has had a
// solution, they go ever further out instead.
std::vector<PredictionPtr> Multistart::random_start(int round) {
  std::normal_distribution<double> normal;
  const Vector& center = round % 3 != 0 ? guess_.starts.back()
                         : best_ && round % 2 != 0
                             ? best_->at()->theta
                             : guess_.starts[random_() % guess_.starts.size()];
  std::vector<Vector> starts;
  for (int k = 0; k < kDrawsPerRound * (best_ ? round : 1); ++k) {
    Vector shifts = guess_.prior.usual_widths.cwiseMin(kUnstatedWidth),
           step = guess_.prior.usual_width_of_each().cwiseMin(kStatedWidth) / 2;
    for (double& shift : shifts) shift *= normal(random_);
    for (double& entry : step) entry *= normal(random_);
    step = (best_ ? 1 : 1 + k) * (step + gathered(shifts, guess_.prior.groups));
    if (map_.admits(center, step)) starts.push_back(map_.clamped(center + step));
  }
  std::vector<PredictionPtr> found = ranked(starts, tried_);
  found.resize(std::min<std::size_t>(found.size(), 1));
  return found;
}

std::vector<PredictionPtr> Multistart::ranked(const std::vector<Vector>& starts,
                                              std::vector<Vector> known) const {
  std::multimap<double, PredictionPtr> by_misfit;
  for (const Vector& theta : starts) {
    const auto is_same = [&](const Vector& other) { return (theta - other).isZero(kUnseen); };
    if (std::any_of(known.begin(), known.end(), is_same)) continue;
    known.push_back(theta);
    auto at = predictor_.predict(theta, kTrialMu, few_.decisions);
    if (!at) continue;
    // The logarithm keeps one cell from deciding.
    const double misfit = (few_.weights.array() * misses(*at, few_).array().abs().log1p()).sum();
    by_misfit.emplace(misfit, std::move(at));
  }
  std::vector<PredictionPtr> sorted;
  for (auto& [misfit, at] : by_misfit) sorted.push_back(std::move(at));
  return sorted;
}

bool Multistart::challenge(const Prediction& start, const CellsPtr& observed, double mu,
                           bool is_independent) {
  const double start_mu = is_convex(start.theta) ? std::max(convex_share_ * mu, kLeastMu) : mu;
  auto at = predictor_.predict(start.theta, start_mu, observed->decisions);
  if (!at) return false;
  tried_.push_back(start.theta);
  // The first descent is the best at once, so that a run which is cut short has an answer.
  std::optional<Descent> other;
  std::optional<Descent>& descent = best_ ? other : best_;
  descent.emplace(map_, std::move(at), mu, NoiseModel(observed), guess_.prior, monitor_);
  try {
    descent->find_basin();
    if (observed == all_ || map_.count() <= kMostToRestart) descent->learn_statistics();
  } catch (const LostDefiniteness&) {
    descent.reset();
    return false;
  }
  const bool confirms_itself = is_convex(start.theta) && guess_.is_wholly_observed;
  confirmations_ += confirms_itself;
  if (!other) return true;

  const double gain = advantage(*other);
  other_optima_ += is_independent && std::abs(gain) > kRuledOut;
  if (gain > kRuledOut) {
    best_ = std::move(other);
    ties_.clear();
    confirmations_ = confirms_itself;
  } else if (gain > -kRuledOut) {
    // The prior decides between fits that are as good.
    if (guess_.prior.cost(best_->at()->theta) - guess_.prior.cost(other->at()->theta) + gain > 1) {
      for (Vector& tie : ties_) tie += best_->at()->theta - other->at()->theta;
      std::swap(best_, other);
    }
    ties_.push_back(other->at()->theta - best_->at()->theta);
    confirmations_ += is_independent;
  }
  return gain > kRuledOut;
}

// In χ², at the geometric mean of the two fits' noise. An outlier costs as much as a far cell.
double Multistart::advantage(const Descent& challenger) const {
  const Vector precisions =
      challenger.noise().precisions().cwiseProduct(best_->noise().precisions()).cwiseSqrt();
  const auto cost = [&](const Descent& descent) {
    const NoiseModel& noise = descent.noise();
    const double squares = precisions.dot(descent.at()->sums_of_squares(noise.targets())),
                 set_aside = (noise.observed().weights - noise.targets()->weights).sum();
    return best_->noise().weight() * (squares + std::pow(kOutlierScore / 2, 2) * set_aside) +
           map_.penalty_squares(descent.at()->theta);
  };
  return cost(*best_) - cost(challenger);
}

// Each of the two fits may be off by chance.
Mask Multistart::disagreements(const Vector& errors) const {
  const double for_sample = std::sqrt(1.0 * all_->decisions.size() / searched_count_);
  const Vector allowed = 2 * (kBeyondChance * for_sample * errors.array() + kLeastError);
  Mask found = Mask::Constant(errors.size(), false);
  for (const Vector& tie : ties_) found = found.array() || tie.array().abs() > allowed.array();
  return found;
}

}  // namespace iqp

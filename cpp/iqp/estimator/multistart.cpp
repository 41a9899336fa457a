#include "iqp/estimator/multistart.hpp"

#include <algorithm>
#include <cmath>
#include <map>

namespace iqp {
namespace {

// Up to so many parameters, a descent is quick and a random start has a fair chance.
constexpr Index kFewParameters = 60;
// Beyond so many, even one more descent with a dense matrix takes too long.
constexpr Index kMostToRestart = 1000;
// In χ²: what a descent may leave to gain, so that fits within this count as equally good.
constexpr double kEquallyGood = 6;

}  // namespace

// Steps by the golden ratio do not fall in with a daily or weekly period.
IndexVector sample_of(const Readings& readings, Index size) {
  constexpr double kGoldenRatio = 0.6180339887498949;
  IndexVector usable = positions((readings.weights.array() > 0).colwise().any().transpose());
  if (usable.size() == 0) return IndexVector::Zero(1);
  if (usable.size() <= size) return usable;
  IndexVector chosen(size);
  for (Index k = 0; k < size; ++k) {
    const Index first = k * usable.size() / size, end = (k + 1) * usable.size() / size;
    chosen[k] = usable[first + Index(std::fmod(k * kGoldenRatio, 1) * (end - first))];
  }
  return chosen;
}

Multistart::Multistart(const ProblemMap& map, Predictor& predictor,
                       std::shared_ptr<const Readings> readings, const Guess& guess,
                       Monitor& monitor)
    : map_(map),
      predictor_(predictor),
      readings_(std::move(readings)),
      guess_(guess),
      monitor_(monitor),
      all_(index_range(0, readings_->cells.cols())),
      few_(sample_of(*readings_,
                     std::clamp<Index>(2000 / readings_->cells.rows(), 2, kRankingCount))) {}

bool Multistart::run() {
  constexpr double kCellsForEach = 20, kLeastSample = 40, kLeastSaving = 3;
  const double cells = std::max<double>((readings_->weights.array() > 0).count(), 1),
               size = std::max(kCellsForEach * map_.count() * all_.size() / cells, kLeastSample);
  if (kLeastSaving * size <= all_.size()) {
    search(sample_of(*readings_, size));
    if (best_ && extend_to_all()) return true;
    best_.reset();
    tried_.clear();
  }
  search(all_);
  return best_.has_value();
}

bool Multistart::extend_to_all() {
  const bool was_poor = is_poor();
  auto start = predictor_.predict(best_->at().theta, best_->at().mu, all_);
  if (!start) return false;
  NoiseModel noise(readings_, readings_->block_count());
  noise.find_outliers(start->cells());
  best_ = Descent(map_, std::move(start), best_->largest_mu(), std::move(noise), best_->prior(),
                  monitor_);
  best_->learn_smoothing();
  // What is rare may be missing from the sample.
  const bool is_doubtful = (was_poor && map_.is_matrix_free()) || is_poor() != was_poor;
  if (is_doubtful || best_->noise().outliers().any()) restart(all_, true);
  return true;
}

void Multistart::search(const IndexVector& decisions) {
  constexpr int kMostDraws = 16;
  searched_count_ = decisions.size();
  for (int draw = 0; draw <= kMostDraws; ++draw) {
    for (const PredictionPtr& start : draw == 0 ? given_starts() : random_start(draw)) {
      if (challenge(*start, decisions, Origin::kIndependent))
        restart(decisions, is_poor() || best_->noise().outliers().any());
      if (best_ && !may_go_on()) return;
    }
  }
}

bool Multistart::may_go_on() const {
  constexpr std::size_t kMostDescents = 16, kMostIfCostly = 3;
  constexpr int kConfirmationsIfPoor = 4;
  return tried_.size() < (map_.is_costly() ? kMostIfCostly : kMostDescents) &&
         map_.count() <= kFewParameters &&
         2 * monitor_.iterations() < monitor_.settings.max_iterations &&
         confirmations_ < (is_poor() ? kConfirmationsIfPoor : !map_.is_costly());
}

bool Multistart::is_unconfirmed() const {
  constexpr std::size_t kLeastDescents = 4;
  return tried_.size() >= kLeastDescents && confirmations_ == 0 && is_poor();
}

bool Multistart::is_poor() const {
  constexpr double kHeavyTails = 1.1, kTailScatter = 3, kExcess = 1.3, kUnexplained = 0.5;
  constexpr double kLostVariable = 3;
  const NoiseModel& noise = best_->noise();
  const Prediction& predicted = best_->at();
  const double cells = std::max<double>((noise.weights().array() > 0).count(), 1);
  return noise.tail_ratio(predicted) > kHeavyTails + kTailScatter / std::sqrt(cells) ||
         noise.worst_tail_ratio(predicted.cells()) > kLostVariable ||
         noise.excess_over_stated(predicted) > kExcess || noise.noise().minCoeff() > kUnexplained;
}

// Cells that are missed widely may have lost their gradient, or have been taken for outliers, so μ
// is raised again. A parameter without effect, such as a limit that is never reached, begins again
// near the decisions.
void Multistart::restart(const IndexVector& decisions, bool is_needed) {
  constexpr double kIdle = 0.5, kLeastMove = 0.1;  // the first in degrees of freedom
  const bool is_costly = map_.dense_count() < map_.count() || map_.count() > kMostToRestart;
  if (is_costly && !map_.is_matrix_free()) return;
  const Vector theta = best_->at().theta;
  Vector step = (best_->freedom().array() < kIdle).select(guess_.starts[0] - theta, 0);
  if (!map_.admits(theta, step)) step.setZero();
  if (!is_needed && (map_.count() > kFewParameters || step.isZero(kLeastMove))) return;
  for (const PredictionPtr& start : ranked({theta + step}, {}))
    challenge(*start, decisions, Origin::kRestart);
}

// The best few. The user's first value comes second at the latest, and third once more, which is at
// another smoothing.
std::vector<PredictionPtr> Multistart::given_starts() const {
  constexpr std::size_t kMost = 4;
  std::vector<Vector> starts = guess_.starts;
  if (guess_.first_value.size() > 0) starts.insert(starts.begin(), guess_.first_value);
  std::vector<PredictionPtr> found = ranked(starts, {});
  const auto is_first = [&](const PredictionPtr& at) { return at->theta == starts[0]; };
  const auto first = std::find_if(found.begin(), found.end(), is_first);
  if (guess_.first_value.size() > 0 && first != found.end()) {
    const PredictionPtr again = *first;
    std::stable_partition(found.begin() + 1, found.end(), is_first);
    found.insert(found.begin() + std::min<Index>(found.size(), 2), again);
  }
  if (found.size() > kMost) found.erase(found.begin() + kMost, found.end());
  return found;
}

// The best of a few draws, in which each group of the prior moves together and each entry a little.
// Many draws would at first only lead back to the best fit. But if the search goes on, that fit is
// doubtful and a better basin may be narrow, so each round has more. While no start has had a
// solution, they go ever further out instead.
std::vector<PredictionPtr> Multistart::random_start(int draw) {
  constexpr int kFirstCount = 5, kMoreInEachRound = 8;
  constexpr double kMostForGroup = 2, kShareForEntry = 0.25;
  std::normal_distribution<double> normal;
  const Vector& center = draw % 3 != 0            ? guess_.starts.back()
                         : best_ && draw % 2 != 0 ? best_->at().theta
                                                  : guess_.starts[random_() % guess_.starts.size()];
  const int count = kFirstCount + (best_ ? kMoreInEachRound * (draw - 1) : 0);
  std::vector<Vector> starts;
  for (int k = 0; k < count; ++k) {
    Vector shifts = guess_.prior.usual_widths.cwiseMin(kMostForGroup),
           step = kShareForEntry * guess_.prior.usual_width_of_each().cwiseMin(1);
    for (double& shift : shifts) shift *= normal(random_);
    for (double& entry : step) entry *= normal(random_);
    step = (best_ ? 1 : 1 + k) * (step + gathered(shifts, guess_.prior.groups));
    if (map_.admits(center, step)) starts.push_back(map_.clamped(center + step));
  }
  std::vector<PredictionPtr> found = ranked(starts, tried_);
  if (found.size() > 1) found.erase(found.begin() + 1, found.end());
  return found;
}

std::vector<PredictionPtr> Multistart::ranked(const std::vector<Vector>& starts,
                                              std::vector<Vector> known) const {
  constexpr double kSameStart = 0.01;
  const Readings few = readings_->of(few_);
  std::multimap<double, PredictionPtr> by_misfit;
  for (const Vector& theta : starts) {
    const auto is_same = [&](const Vector& other) { return (theta - other).isZero(kSameStart); };
    if (std::any_of(known.begin(), known.end(), is_same)) continue;
    known.push_back(theta);
    auto at = predictor_.predict(theta, kRankingSmoothing, few_);
    if (!at) continue;
    // The logarithm keeps one cell from deciding.
    const Matrix misses =
        guess_.noise_units.cwiseInverse().asDiagonal() * (at->cells() - few.cells);
    by_misfit.emplace((few.weights.array() * misses.array().abs().log1p()).sum(), std::move(at));
  }
  std::vector<PredictionPtr> sorted;
  for (auto& [misfit, at] : by_misfit) sorted.push_back(std::move(at));
  return sorted;
}

std::optional<Descent> Multistart::begin(const Prediction& start, const IndexVector& decisions,
                                         Origin origin) {
  // No one smoothing suits all models, so the descents take turns at these multiples. A map with a
  // curvature for each variable needs none, as the smoothing would only stand in for those.
  constexpr double kMultiples[] = {4, 20, 0.2, 25, 8};
  const double multiple = map_.is_matrix_free() && tried_.empty()
                              ? 1
                              : kMultiples[tried_.size() % std::size(kMultiples)],
               largest_mu = multiple * typical_smoothing(start, guess_.noise_units);
  auto at = predictor_.predict(start.theta, largest_mu, decisions);
  if (!at) return std::nullopt;
  tried_.push_back(start.theta);
  NoiseModel noise = decisions.size() == all_.size()
                         ? NoiseModel(readings_, readings_->block_count())
                         : NoiseModel(std::make_shared<Readings>(readings_->of(decisions)), 1);
  if (origin == Origin::kRestart) {
    noise.hold_proportions(best_->noise().robust_noise(best_->at().cells()));
  } else {
    noise.suspect_extremes(guess_.noise_units);
    if (map_.count() <= kFewParameters) noise.hold_proportions(guess_.noise_units);
  }
  return Descent(map_, std::move(at), largest_mu, std::move(noise), guess_.prior, monitor_);
}

bool Multistart::challenge(const Prediction& start, const IndexVector& decisions, Origin origin) {
  std::optional<Descent> other = begin(start, decisions, origin);
  if (!other) return false;
  if (!best_) {
    best_ = std::move(other);
    best_->learn_smoothing();
    return true;
  }
  try {
    other->learn_smoothing();
  } catch (const LostDefiniteness&) {
    return false;
  }
  const double gain = advantage(*other);
  if (gain > kEquallyGood) {
    best_ = std::move(other);
    ties_.clear();
    confirmations_ = 0;
  } else if (gain > -kEquallyGood) {
    ties_.push_back(other->at().theta - best_->at().theta);
    confirmations_ += origin == Origin::kIndependent;
  }
  return gain > kEquallyGood;
}

// In χ², at the geometric mean of the two fits' noise. An outlier counts as a cell that is five
// standard deviations off.
double Multistart::advantage(const Descent& challenger) const {
  constexpr double kOutlierCost = 25;
  const Vector precisions =
      challenger.noise().noise().cwiseProduct(best_->noise().noise()).cwiseInverse() /
      best_->noise().overdispersion();
  const auto cost = [&](const Descent& descent) {
    const NoiseModel& noise = descent.noise();
    return precisions.dot(descent.at().sums_of_squares(noise.targets())) +
           map_.penalty_squares(descent.at().theta) +
           kOutlierCost * (noise.readings().weights - noise.weights()).sum() /
               best_->noise().overdispersion();
  };
  return cost(*best_) - cost(challenger);
}

Mask Multistart::disagreements(const Vector& errors) const {
  constexpr double kErrors = 6, kLeastDifference = 0.1;
  const double for_sample = std::sqrt(1.0 * all_.size() / searched_count_);
  Mask found = Mask::Constant(errors.size(), false);
  for (const Vector& difference : ties_) {
    found = found.array() ||
            difference.array().abs() > kErrors * for_sample * errors.array() + kLeastDifference;
  }
  return found;
}

}  // namespace iqp

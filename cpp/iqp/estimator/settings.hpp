// The estimator's constants. Variables are in standard deviations, and θ is in natural sizes or
// their logarithms.
#pragma once

#include "iqp/linalg/types.hpp"

namespace iqp {

// Chance and rounding.

// Standard deviations that chance does not reach, and the rise in χ² that they stand for.
constexpr double kBeyondChance = 3, kRuledOut = kBeyondChance * kBeyondChance;
// A relative size that is rounding after a factorisation, and after a sum.
constexpr double kFactorRounding = 1e-10, kSumRounding = 1e-13;
// A change that cannot be seen, in θ or in a χ². A bracket this tight is closed, too.
constexpr double kUnseen = 0.01;
// A precision that keeps a parameter where it is.
constexpr double kHeldPrecision = 1e60;

// The continuation.

// The first μ moves the decisions this share of the way from sharp to fully smoothed.
constexpr double kFirstSmoothingShare = 1.0 / 3;
// That μ is sought within this factor of one, either way.
constexpr double kSmoothingRange = 1e7;
// A variable that has moved this far counts as fully smoothed, as an unbounded one never is.
constexpr double kFullMove = 2;
// Two levels for each factor of ten. With one, three times as many fleets end in a wrong basin.
constexpr double kLevelFactor = 3.1623;
// A level needs only to follow the basin, and not to reach its bottom.
constexpr int kStepsPerLevel = 4;
// Below this share of the first μ, the basin no longer changes.
constexpr double kLastLevelShare = 1e-5;
// The forward problems cannot be solved to a smaller μ.
constexpr double kLeastMu = 1e-13;
// Forward problems are nearly sharp at this μ, and quickly solved from a cold start.
constexpr double kTrialMu = 1e-3;
// A curvature below this share of μ would be replaced by the barrier's, and lose its gradient.
constexpr double kLeastCurvature = 0.2;

// Levenberg–Marquardt.

// The loss is half a χ², so no test could notice this gain. The search stops at so many times
// as much.
constexpr double kLeastGain = 0.05, kRoughness = 5;
// The damping doubles its growth in each trial, so after these no step is left.
constexpr int kMostTrials = 10;
// Nielsen's bound on the damping's fall after a good step, and the share of the curvature at which
// it begins after a bad one.
constexpr double kDampingShare = 0.1;
// Inexact steps converge as fast, and standard errors from a few draws are rougher than this.
constexpr double kCgTolerance = 0.02;
constexpr int kMostProducts = 60;
// The linear model holds for no longer step in a logarithm, or in μ as a share of itself.
constexpr double kLongestLog = 1.5, kMostMuFall = 0.97;
// A step goes at most this share of the way to a cone's boundary.
constexpr double kShareToBoundary = 0.9;
// What is left of a step for the variables that it harms, or of a draw that does not fit.
constexpr double kShortening = 0.3;

// The search over starts.

// With more parameters, another start is costly and seldom better, unless a variable is lost.
constexpr Index kMostToRestart = 60;
// A search ends at this many descents, or when half as many have reached the best fit. The second
// is for a model that CVXPY must compile at each step.
constexpr int kMostDescents = 16, kMostCostlyDescents = 3;
// A search leaves the steps of so many descents: its next one, one on all decisions, and the
// finish.
constexpr double kSpareDescents = 3;
// A random start is the best of so many draws for each round, as a draw is far cheaper than a
// descent.
constexpr int kDrawsPerRound = 3;
// A learned bound has a gradient again at this distance from the decisions.
constexpr double kBoundMargin = 0.1;
// No one smoothing suits all models, so the descents take turns at these multiples of the first.
constexpr double kMoreSmoothing = 20, kLessSmoothing = 0.2;
// So many cells for each parameter show its basin, but fewer decisions than the second miss rare
// ones.
constexpr double kCellsPerParameter = 20, kLeastSample = 40;
// A sample must be so many times smaller, to repay the levels that are repeated on all decisions.
constexpr double kSampleSaving = 3;
// Starts are ranked on about so many cells, and on no more decisions than the second.
constexpr Index kRankingCells = 2000, kRankingDecisions = 12;
// A variable is lost if its squared error is so many times its variance.
constexpr double kLostVariance = 2;
// A fit looks poor if its errors have a tail ratio above the first, if they are so many times the
// stated noise, or if the third share of every variable's variance is not explained.
constexpr double kHeavyTails = 1.1, kAboveStated = 1.3, kMostUnexplained = 0.25;

// The noise and the outliers.

// On exact data the noise falls in every round of the outer loop, which must leave steps for the
// rest.
constexpr int kMostRounds = 40;
// The prior's widths have settled when a round changes each by less than this share.
constexpr double kWidthDrift = 0.05;
// The forward problems are no more accurate, so exact data must not weigh more.
constexpr double kLeastNoise = 3e-7;
// A cell this near to its bound is on it, at a solver's accuracy.
constexpr double kOnBound = 1e-5;
// A variance leans on the pooled one as on so many cells, and in a step by at least the second.
// Otherwise a variable that is fitted well would take ever more of the weight.
constexpr double kPooledCells = 4, kLeastPooledShare = 0.3;
// However many parameters there are, this share of the degrees of freedom is left to the noise.
constexpr double kLeastFreedomLeft = 0.3;
// Fewer or shorter blocks of decisions would not show how their errors are correlated.
constexpr Index kLeastBlocks = 10, kLeastBlockLength = 5;
// An outlier is off by so many times the noise. It is also off by the second share of its
// variable's standard deviation, and of its own distance from the mean.
constexpr double kOutlierScore = 10, kOutlierShare = 0.45;
// A cell so many robust standard deviations from its mean or outside its bounds could mask itself.
constexpr double kSuspect = 6;
// Errors that are more common than this are behaviour.
constexpr double kRareShare = 0.05;
// The noise is measured at this quantile of the errors' sizes, as many of them may be zero.
constexpr double kNoiseQuantile = 0.8;
// Outliers have set the units if they have widened a standard deviation by this factor.
constexpr double kDistortion = 1.25;

// Standard errors.

// A value is identified if the decisions alone leave it this share of its error under the prior.
constexpr double kLeastError = 0.05;
// A prior that is so many times wider stands for none. One as much narrower holds θ along a range,
// and yet leaves the matrix definite.
constexpr double kWidening = 1e3;
// A size has run away if it has grown by this factor, and the data allow as much again.
constexpr double kRunawayFactor = 10;
// A range's bracket is closed to this share, as its ends are ruled out only roughly.
constexpr double kRangePrecision = 0.1;
// More directions in which χ² is flat would take longer to search than the fit.
constexpr Index kMostAxes = 32;
// Random vectors for an estimate to about 15%, and for a rough one.
constexpr int kProbes = 32, kFewProbes = 8;

// A CVXPY model's first values.

// The prior's widths about a first value, and without one. The first is also that of log μ, as
// far beyond a factor of e the derivative in it says nothing.
constexpr double kStatedWidth = 1, kUnstatedWidth = 3;
// Sizes this far apart are in different units, or cost digits.
constexpr double kFarRatio = 300;
// Learned bounds start at slacks of one, this, and its square: from near the decisions to far.
constexpr double kSlackFactor = 5;
// The mean decision is to give the data first, then leave those slacks, and last be stationary.
// Each of these has this share of the weight of the one before.
constexpr double kLesserWeight = 0.03;
// For the derivatives of a model that is not affine. It balances truncation and CVXPY's rounding.
constexpr double kDifferenceStep = 1e-6;

// Speed and memory. These choose how an answer is computed.

// A step forms the Gauss–Newton matrix for at most so many parameters. Forming it takes a solve for
// each parameter or observed entry, which is slower than products beyond the second. That falls to
// the third where most parameters each move one variable, as blocks then precondition well.
constexpr Index kMostDense = 600, kMostSolves = 150, kMostIfSeparable = 64;
// For the standard errors the matrix is formed only once, which is affordable up to here.
constexpr Index kMostForErrors = 300;
// Larger blocks make the preconditioner slower than what it saves.
constexpr Index kMostInBlock = 32;
// Fewer flops do not repay the start of threads, and more entries are too many to copy for each.
constexpr double kWorkForThreads = 2e6;
// Sums are taken over this many runs of decisions, so the threads' number cannot change them.
constexpr Index kMostParts = 16;
// So many decisions' inverse curvatures fit the cache together.
constexpr Index kCurvatureBatch = 64;

}  // namespace iqp

// Constants that several parts of the core share, or that Python reads from it.
#pragma once

namespace iqp {

// The certificate's allowance for rounding in G·x0: this share of ‖x0‖·‖G0‖ and of ‖x0‖²·‖z‖ counts
// towards the size of a gradient. The second term is capped at kMostAllowance times the rest, or
// any z would pass once x0 is large enough.
inline constexpr double kRoundingShare = 1e-4, kMostAllowance = 1e3;
// The cone's multiplier is measured against at most this many times the size of the data. Beyond
// that, an error that is small beside Bz could be the whole distance.
inline constexpr double kMostLeverage = 1e5;
// An interior point misses complementarity by up to the root of the relative gap ⟨S, Y⟩. So a small
// gap counts as a residual of gap/kGapShare.
inline constexpr double kGapShare = 1e-3;
// A G that fills at most this share of its entries is never formed densely by the decision loss.
inline constexpr double kSparseShare = 1.0 / 8;
// From this order on, the gap loss keeps a diagonal G and its rows sparse.
inline constexpr int kLeastSparseOrder = 100;
// A larger sparse factor takes minutes.
inline constexpr double kMostFactorEntries = 5e7;

}  // namespace iqp

#pragma once

namespace iqp {

// Decides when interior-point steps take over from smoothing steps. They do so at most once.
class Safeguard {
 public:
  explicit Safeguard(bool is_available) : is_available_(is_available) {}

  void note_smoothing_step(bool rows_overshot, bool row_merit_rose) {
    strikes_ += kStrikesForOvershoot * rows_overshot + row_merit_rose;
  }
  // Asks for interior-point steps at once. False if they have been used already.
  bool request() {
    strikes_ = kMostStrikes;
    return is_available_;
  }

  bool should_begin() const { return is_available_ && strikes_ >= kMostStrikes; }
  void begin() {
    is_available_ = false;
    steps_ = short_steps_ = late_steps_ = 0;
  }
  void note_interior_step(double length, double smoothing) {
    late_steps_ += smoothing < kClosedGap;
    ++steps_;
    short_steps_ = length < kShort ? short_steps_ + 1 : 0;
  }
  bool should_end() const {
    return steps_ >= kMostSteps || late_steps_ >= kMostLateSteps ||
           (late_steps_ > 0 && short_steps_ >= kMostLateShortSteps);
  }

  // A run of short steps means that the start lay far below the answer's multipliers, as it does
  // for long chains of rows. The interior-point steps then start once more, from larger ones.
  bool should_restart() const {
    return !has_restarted_ && late_steps_ == 0 && short_steps_ >= kMostShortSteps;
  }
  void restart() {
    has_restarted_ = true;
    begin();
  }
  double multiplier_size() const { return has_restarted_ ? kRestartMultipliers : 1; }

 private:
  static constexpr int kStrikesForOvershoot = 3, kMostStrikes = 7;
  static constexpr int kMostSteps = 60, kMostShortSteps = 6, kMostLateSteps = 15,
                       kMostLateShortSteps = 4;
  static constexpr double kShort = 0.5, kClosedGap = 1e-8;
  static constexpr double kRestartMultipliers = 1e4;

  bool is_available_, has_restarted_ = false;
  int strikes_ = 0, steps_ = 0, short_steps_ = 0, late_steps_ = 0;
};

}  // namespace iqp

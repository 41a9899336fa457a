#pragma once

namespace iqp {

// Decides when interior-point steps take over from smoothing steps. They get one turn.
class Safeguard {
 public:
  explicit Safeguard(bool is_available) : is_available_(is_available) {}

  void note_step(bool rows_overshot, bool row_merit_rose) {
    strikes_ += kStrikesForOvershoot * rows_overshot + row_merit_rose;
  }
  // Asks for the turn at once. False when it is spent.
  bool request() {
    strikes_ = kMostStrikes;
    return is_available_;
  }

  bool should_begin() const { return is_available_ && strikes_ >= kMostStrikes; }
  void begin(int iteration) {
    is_available_ = false;
    first_iteration_ = iteration;
  }
  bool should_end(int iteration) const { return iteration - first_iteration_ >= kLongestTurn; }

 private:
  static constexpr int kStrikesForOvershoot = 3, kMostStrikes = 7, kLongestTurn = 40;

  bool is_available_;
  int strikes_ = 0, first_iteration_ = 0;
};

}  // namespace iqp

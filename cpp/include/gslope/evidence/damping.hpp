#pragma once

#include <algorithm>
#include <cmath>

namespace gslope {

/// A damping factor that falls when the moves it damps swing back and forth.
class Damping {
 public:
  struct Rule {
    /// A smaller move is no swing, whichever way it goes.
    float smallest_move;
    /// The share's factors after a swing, and after any other move.
    float fall, rise;
    /// The share's bounds.
    float least, most;
  };

  explicit Damping(float share) : share_(share) {}

  void follow(double move, const Rule& rule) {
    const bool counts = std::abs(move) > rule.smallest_move;
    const bool swings = counts && last_move_ * move < 0.0;
    share_ = std::clamp(share_ * (swings ? rule.fall : rule.rise), rule.least, rule.most);
    if (counts) last_move_ = static_cast<float>(move);
  }

  [[nodiscard]] double share() const { return share_; }

 private:
  float share_, last_move_ = 0.0F;
};

}  // namespace gslope

#include "gslope/solvers/coordinate/pacer.hpp"

#include <algorithm>
#include <cmath>

namespace gslope {

void Pacer::record(double sweep_move, double weight_move) {
  const double total = sweep_move + weight_move;
  // What is left of W's error is about the next sweep's change. The weights' error shows up
  // magnified, through the pooled precision.
  const double contraction = total < movement_ ? total / movement_ : 1.0;
  error_ = sweep_move * (movement_ < infinity ? contraction : 0.3) + 3.0 * weight_move;
  movement_ = total;

  const double typical_change = std::sqrt(total) / size_;
  if (first_change_ == infinity) first_change_ = typical_change;
  lasso_tolerance_ = std::max(1e-15, std::min(lasso_tolerance_, 0.3 * typical_change));

  if (stalled() || total < 0.7 * least_movement_) {
    least_movement_ = total;
    waited_ = 0;
  }
  ++waited_;
}

void Pacer::restart() {
  lasso_tolerance_ = Pace{}.lasso_tolerance;
  movement_ = least_movement_ = infinity;
  waited_ = 0;
}

// Bounded, so that one odd solve costs the next no more than a sweep or a few checks.
Pace Pacer::learnt_pace() const {
  return {std::clamp(first_change_, 1e-6, Pace{}.lasso_tolerance),
          std::clamp(forecast_(1.0), 0.05, 10.0)};
}

}  // namespace gslope

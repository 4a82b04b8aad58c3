#include "gslope/solvers/coordinate/pacer.hpp"

#include <algorithm>
#include <cmath>

namespace gslope {
namespace {

// What is left of W's error is about the next sweep's change, which is a guess after the first
// sweep. The weights' error shows up magnified, through the pooled precision.
constexpr double first_contraction = 0.3, weight_magnification = 3.0;

// Lassos are solved to this share of an entry's typical change: more exactness is undone by the
// next sweep, and less holds the sweeps back.
constexpr double lasso_share = 0.3;
constexpr double finest_lasso_tolerance = 1e-15;  // about the rounding of a double

// The movement must fall to this share of its least to count as progress, so that a crawl does not.
constexpr double real_progress = 0.7;

}  // namespace

void Pacer::record(double sweep_move, double weight_move) {
  const double total = sweep_move + weight_move;
  const double contraction = total < movement_ ? total / movement_ : 1.0;
  error_ = sweep_move * (movement_ < infinity ? contraction : first_contraction) +
           weight_magnification * weight_move;
  movement_ = total;
  weights_swing_ = weight_move > weight_move_ && 2.0 * weight_move > sweep_move;
  weight_move_ = weight_move;

  const double typical_change = std::sqrt(total) / size_;
  lasso_tolerance_ =
      std::max(finest_lasso_tolerance, std::min(lasso_tolerance_, lasso_share * typical_change));

  if (stalled() || total < real_progress * least_movement_) {
    least_movement_ = total;
    waited_ = 0;
  }
  ++waited_;
}

void Pacer::restart() {
  lasso_tolerance_ = first_lasso_tolerance;
  movement_ = least_movement_ = weight_move_ = infinity;
  waited_ = 0;
}

// Bounded, so that one odd solve costs the next no more than a sweep or a few checks.
double Pacer::gap_per_residual() const {
  constexpr double least_gap_per_residual = 0.05, most_gap_per_residual = 10.0;
  return std::clamp(forecast_(1.0), least_gap_per_residual, most_gap_per_residual);
}

}  // namespace gslope

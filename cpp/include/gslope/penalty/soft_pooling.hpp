#pragma once

#include "gslope/penalty/penalty.hpp"

namespace gslope {

/// A magnitude that the prox splits into weight + softness * level.
struct SoftMagnitude {
  double value;
  double softness;
  std::uint64_t tag;
  double weight = 0.0;
  double level = 0.0;
};

/// The sorted-L1 prox in a diagonal metric, which a factor for each entry calls for: the levels
/// that minimise sum_i (value_i - softness_i level_i)^2 / (2 softness_i) + sorted_l1_norm(levels).
///
/// Which levels are zero does not depend on the metric, so the items must be just the others.
/// They end in order of falling level.
void pool_softly(std::vector<SoftMagnitude>& items, const Penalty& penalty);

}  // namespace gslope

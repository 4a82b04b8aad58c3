#pragma once

#include "gslope/types.hpp"

namespace gslope {

using LevelMatrix = Eigen::Matrix<std::int32_t, Eigen::Dynamic, Eigen::Dynamic>;

// A column of levels holds the ranks 0, 1, ... of its distinct values, and -1 where one is missing.
// Each pair uses the rows that have both, and is zero if either is constant there.

/// Kendall's tau-b of every pair of columns, in O(n log n) each.
Matrix kendall_tau(const Eigen::Ref<const LevelMatrix>& levels, const Interrupt& interrupt);

/// Spearman's rho of every pair, in O(n) each. With nothing missing, correlating ranks is faster.
Matrix spearman_rho(const Eigen::Ref<const LevelMatrix>& levels, const Interrupt& interrupt);

}  // namespace gslope

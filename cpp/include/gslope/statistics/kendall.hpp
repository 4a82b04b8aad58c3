#pragma once

#include "gslope/types.hpp"

namespace gslope {

using LevelMatrix = Eigen::Matrix<std::int32_t, Eigen::Dynamic, Eigen::Dynamic>;

/// Kendall's tau-b of every pair of columns, in O(n log n) each. A column holds the ranks 0, 1, ...
/// of its distinct values, and is not constant.
Matrix kendall_tau(const Eigen::Ref<const LevelMatrix>& levels, const Interrupt& interrupt);

}  // namespace gslope

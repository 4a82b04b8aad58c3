#pragma once

#include "gslope/statistics/moments.hpp"

namespace gslope {

/// Each column's count of values that are not NaN, and their skewness and excess kurtosis. The
/// weights are empty, or scale the rows' deviations by their roots.
Eigen::Matrix3Xd column_shapes(const Table& table, ConstVectorRef weights,
                               const Interrupt& interrupt);

}  // namespace gslope

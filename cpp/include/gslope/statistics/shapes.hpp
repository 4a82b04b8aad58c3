#pragma once

#include "gslope/statistics/moments.hpp"

namespace gslope {

using Shapes = Eigen::Matrix<double, 6, Eigen::Dynamic>;

/// Of each column's values that are not NaN: their count, mean, deviation, skewness and excess
/// kurtosis, and their autocorrelation at lag one. The weights are empty, or scale the rows'
/// distances from the anchor by their roots.
Shapes column_shapes(const Table& table, ConstVectorRef weights, const Interrupt& interrupt);

}  // namespace gslope

#pragma once

#include "gslope/statistics/moments.hpp"

namespace gslope {

/// How much neighbouring rows resemble each other, in standard errors of independent ones. It
/// reads only a sample of a large table, and resists outliers. Cells may be NaN.
double neighbour_resemblance(const StridedMatrix& values);

}  // namespace gslope

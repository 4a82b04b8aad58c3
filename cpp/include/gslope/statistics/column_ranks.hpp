#pragma once

#include "gslope/statistics/moments.hpp"
#include "gslope/statistics/ranks.hpp"

namespace gslope {

struct ColumnRanks {
  LevelMatrix levels;
  Matrix centred;  ///< ranks less their mean, which ties share, and NaN where the value is
};

/// Ranks each column's values that are not NaN.
ColumnRanks rank_columns(const StridedMatrix& values, const Interrupt& interrupt);

}  // namespace gslope

#pragma once

#include <algorithm>
#include <stdexcept>

#include "gslope/statistics/moments.hpp"

namespace gslope {

// Rows in a tile. A short one stays in the fastest cache while its rows are transposed, a middling
// one repays the work that is done for each of its columns, and a tall one multiplies well.
constexpr Index short_tile = 32, middling_tile = 64, tall_tile = 256;

inline void validate(const Table& table) {
  if (table.anchor.size() != table.values.cols() || table.unit.size() != table.values.cols()) {
    throw std::invalid_argument("the table needs an anchor and a unit for each column");
  }
}

inline bool has_contiguous_rows(const Table& table) { return table.values.outerStride() == 1; }

/// Only if has_contiguous_rows().
inline Eigen::Map<const Eigen::ArrayXd> row_of(const Table& table, Index row) {
  return {table.values.data() + row * table.values.innerStride(), table.values.cols()};
}

/// Calls visit(first_row, tile) on copies of consecutive rows, as (row - mean) / deviation.
template <typename Visit>
void for_each_tile(const Table& table, const Moments& moments, Index height,
                   const Interrupt& interrupt, Visit visit) {
  const Index n = table.values.rows(), p = table.values.cols();
  const Vector factor = table.unit.cwiseProduct(moments.deviation).cwiseInverse();
  const Vector shift = moments.mean.cwiseQuotient(moments.deviation);
  Matrix buffer(std::min(height, n), p);
  for (Index first = 0; first < n; first += height) {
    interrupt();
    const Index rows = std::min(height, n - first);
    constexpr Index band = 32;  // rows whose cache lines serve several columns of a C-order table
    const Index step = table.values.innerStride() == 1 ? rows : band;
    for (Index top = 0; top < rows; top += step) {
      const Index count = std::min(step, rows - top);
      for (Index col = 0; col < p; ++col) {
        const auto source = table.values.col(col).segment(first + top, count).array();
        buffer.col(col).segment(top, count) =
            (source - table.anchor[col]) * factor[col] - shift[col];
      }
    }
    visit(first, buffer.topRows(rows));
  }
}

}  // namespace gslope

#pragma once

#include <numeric>

#include "gslope/types.hpp"

namespace gslope {

/// Pairs grouped by column.
struct SparseColumns {
  std::vector<Index> starts;
  std::vector<std::int32_t> rows;
  std::vector<double> values;

  /// If `mirrored`, each pair is listed under both of its variables.
  void assign(Index size, const std::vector<PairValue>& pairs, bool mirrored) {
    starts.assign(size + 2, 0);
    for (const PairValue& pair : pairs) {
      ++starts[pair.col + 2];
      if (mirrored) ++starts[pair.row + 2];
    }
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    resize_leanly(rows, starts.back());
    resize_leanly(values, starts.back());
    const auto put = [this](std::int32_t row, std::int32_t col, double value) {
      const Index slot = starts[col + 1]++;
      rows[slot] = row;
      values[slot] = value;
    };
    for (const PairValue& pair : pairs) {
      put(pair.row, pair.col, pair.value);
      if (mirrored) put(pair.col, pair.row, pair.value);
    }
  }

  /// Calls visit(row, value) for each entry of a column.
  template <typename Visit>
  void for_column(Index col, Visit visit) const {
    for (Index k = starts[col]; k < starts[col + 1]; ++k) visit(rows[k], values[k]);
  }

  [[nodiscard]] Index count(Index col) const { return starts[col + 1] - starts[col]; }
};

}  // namespace gslope

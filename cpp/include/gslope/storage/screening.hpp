#pragma once

#include <optional>

#include "gslope/algebra/correlations.hpp"
#include "gslope/problem/problem.hpp"
#include "gslope/statistics/histogram.hpp"

namespace gslope {

/// What one pass over S keeps: the pairs that may matter, and bounds on all the others.
struct Screening {
  /// `screen` gives only their magnitudes, perhaps in single precision.
  std::vector<PairValue> pairs;
  /// The others' magnitudes, each raised by `allowance` and by what rounding could hide. Those that
  /// stay within the penalty's last term are left out.
  Histogram rest;
  /// So while |W| is at most this at the others, `rest` bounds their |U|.
  double allowance = 0.0;

  /// Whether each of the rest is within the term of its own rank, with `listed` pairs ahead of it.
  [[nodiscard]] bool proves_rest(const Penalty& penalty, Index listed) const;
};

/// The result leaves room for the list to grow by `spare` pairs.
/// There is none if it would start with more than `most_pairs`, which a sample shows early.
std::optional<Screening> screen(const Correlations& sample, const Penalty& penalty, Index spare,
                                Index most_pairs, const Context& context);

}  // namespace gslope

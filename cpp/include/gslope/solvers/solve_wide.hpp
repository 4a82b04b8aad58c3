#pragma once

#include "gslope/algebra/correlations.hpp"
#include "gslope/problem/problem.hpp"

namespace gslope {

/// Solves the problem in memory that grows with the graph. The status is too_dense if W would need
/// more than `most_entries`. If the caller `has_fallback` on dense matrices, that limit is only one
/// of speed: a W that is foreseen to be well beyond it is not begun, and one that is begun, in this
/// call or the one that left `listed`, may overrun it.
///
/// `listed` ends as the pairs that could matter. If it is not empty at first and the settings ask
/// for no certificate, those stand in for a pass over all pairs.
Result solve_wide(const Correlations& sample, const Penalty& penalty, const Settings& settings,
                  const Context& context, Index most_entries, std::vector<PairValue>& listed,
                  bool has_fallback = false);

/// The same, with all pairs forbidden but those at which the correlations `sample` are given.
Result solve_on_graph(const SparseSymmetric& sample, const Penalty& penalty,
                      const Settings& settings, const Context& context, Index most_entries);

}  // namespace gslope

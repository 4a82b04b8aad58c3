#pragma once

#include "gslope/problem/problem.hpp"

namespace gslope {

/// Solves the problem for S = Z'Z in memory that grows with the graph. Z has columns of unit
/// length. The status is too_dense if W would need more than `most_entries`.
///
/// `listed` ends as the pairs that could matter. If it is not empty at first and the settings ask
/// for no certificate, those stand in for a pass over all pairs.
Result solve_wide(ConstMatrixRef columns, const Penalty& penalty, const Settings& settings,
                  const Context& context, Index most_entries, std::vector<PairValue>& listed);

/// The same, with all pairs forbidden but those at which the correlations `sample` are given.
Result solve_on_graph(const SparseSymmetric& sample, const Penalty& penalty,
                      const Settings& settings, const Context& context, Index most_entries);

}  // namespace gslope

#pragma once

#include "gslope/problem/problem.hpp"

namespace gslope {

/// Symmetric matrices, with a zero diagonal.
struct Evidence {
  /// That the pair is an edge.
  Matrix probability;
  /// Of the partial correlation, with no shrinkage from the pair's own prior.
  Matrix estimate;
  Matrix standard_error;
  int steps = 0;
  bool settled = false;
};

struct EvidenceSettings {
  int most_steps = 500;
  /// See Effort. Near zero, each regression has the full width.
  double faintest_candidate = 0.15;
};

/// Expectation propagation for each pair's partial correlation, under a spike-and-slab prior that
/// is learnt from all pairs. `sample` is the correlation matrix of `n_samples` normal rows. `roles`
/// may be null; forbidden pairs are known to be no edge, and unpenalized ones to be one.
Evidence weigh_evidence(ConstMatrixRef sample, double n_samples, const PairRole* roles,
                        const EvidenceSettings& settings, const Context& context);

}  // namespace gslope

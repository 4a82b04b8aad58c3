#pragma once

#include "gslope/problem/problem.hpp"

namespace gslope {

/// Revises each penalized pair's probability, found under a prior chance of `edge_share` for all,
/// with a prior that has learnt how that chance goes with the degrees of the pair's nodes and with
/// their common neighbours. It is done once, since such a prior feeds on its own results.
void revise_by_neighbourhood(Matrix& probability, double edge_share, const PairRole* roles,
                             const Interrupt& interrupt);

}  // namespace gslope

#pragma once

#include "gslope/evidence/pair_list.hpp"

namespace gslope {

/// The penalized pairs that are not listed, and the moments of their probabilities.
struct FaintPairs {
  double count = 0.0, mean = 0.0, mean_square = 0.0;
};

/// The pairs that are likely to have common neighbours: the likeliest, if there are more than
/// `most`.
std::vector<PairValue> pairs_with_common_neighbours(const PairList& list, Index most,
                                                    const Interrupt& interrupt);

/// Revises the probability of each penalized pair on the list, found under a prior chance of
/// `edge_share` for all, with a prior that has learnt how that chance goes with the degrees of the
/// pair's nodes and with their common neighbours. It is done once, since such a prior feeds on its
/// own results.
void revise_by_neighbourhood(const PairList& list, Vector& probability, const FaintPairs& faint,
                             double edge_share, const PairRole* roles, const Interrupt& interrupt);

}  // namespace gslope

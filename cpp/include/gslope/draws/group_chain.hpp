#pragma once

#include "gslope/draws/latent_table.hpp"
#include "gslope/evidence/evidence.hpp"

namespace gslope {

struct CompletedGroup {
  /// Centred, and each times the root of its weight.
  Matrix rows;
  /// See Doubt.
  Matrix information;
};

/// The last of so many draws of each group's latent rows, as if the groups shared one network. Each
/// keeps its own means, scales and cuts, and its own value at any unpenalized pair.
/// Progress is reported after each draw.
std::vector<CompletedGroup> complete_groups(const std::vector<Observed>& observed,
                                            const Premises& premises, double faintest_candidate,
                                            int draws, std::uint64_t seed, const Context& context);

}  // namespace gslope

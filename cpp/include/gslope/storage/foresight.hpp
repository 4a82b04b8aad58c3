#pragma once

#include "gslope/storage/screening.hpp"

namespace gslope {

/// The entries that a sparse W may have, or none if dense matrices are foreseen to be faster. W
/// leaves out entries below `negligible`, and with about `most_entries` its sweeps are as fast as
/// theirs.
std::optional<Index> room_beside_dense(const Correlations& sample, const Screening& screening,
                                       const Problem& problem, double negligible,
                                       Index most_entries, bool has_begun);

}  // namespace gslope

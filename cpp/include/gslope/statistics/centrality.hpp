#pragma once

#include "gslope/types.hpp"

namespace gslope {

struct PathCentralities {
  /// The share of shortest paths between two other nodes that pass through each node.
  Vector betweenness;
  /// One over the mean distance to the nodes within reach, times the share that is within reach.
  Vector closeness;
};

/// Brandes's algorithm, on a graph whose edges have these positive lengths.
PathCentralities path_centralities(const SparseSymmetric& lengths, const Interrupt& interrupt);

}  // namespace gslope

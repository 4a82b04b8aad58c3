#pragma once

#include "gslope/types.hpp"

namespace gslope {

/// One node's view of a pair, on the scale of the partial correlation.
struct View {
  /// The normal stand-in for the pair's prior in this node's regression.
  double site_mean = 0.0;
  double site_variance = 0.0;
  /// What the regression says of the pair once that site is taken out.
  double estimate = 0.0;
  double precision = 0.0;
};

/// Every node's view of every other.
class Views {
 public:
  explicit Views(Index size) : size_(size), views_(size * size) {}

  View* of(Index node) { return views_.data() + node * size_; }

 private:
  Index size_;
  std::vector<View> views_;
};

}  // namespace gslope

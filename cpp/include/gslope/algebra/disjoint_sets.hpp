#pragma once

#include <numeric>

#include "gslope/types.hpp"

namespace gslope {

class DisjointSets {
 public:
  explicit DisjointSets(Index size) : parents_(size), count_(size) {
    std::iota(parents_.begin(), parents_.end(), 0);
  }

  void join(Index a, Index b) {
    const Index root_of_a = root(a), root_of_b = root(b);
    parents_[root_of_b] = root_of_a;
    count_ -= static_cast<Index>(root_of_a != root_of_b);
  }

  [[nodiscard]] Index count() const { return count_; }

  /// For each element, one representative of its set.
  std::vector<Index> labels() {
    for (Index k = 0; k < length(parents_); ++k) parents_[k] = root(k);
    return parents_;
  }

 private:
  Index root(Index element) {
    while (parents_[element] != element) {
      parents_[element] = parents_[parents_[element]];
      element = parents_[element];
    }
    return element;
  }

  std::vector<Index> parents_;
  Index count_;
};

}  // namespace gslope

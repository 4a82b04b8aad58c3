#include "gslope/penalty/soft_pooling.hpp"

#include <algorithm>

namespace gslope {
namespace {

struct Ranks {
  Index begin;
  Index end;
};

/// Gives the items one level: that at which their weights add up to their terms.
void tie(SoftMagnitude* items, const double* terms, Ranks ranks) {
  double surplus = 0.0, softness = 0.0;
  for (Index k = ranks.begin; k < ranks.end; ++k) {
    surplus += items[k].value - terms[k];
    softness += items[k].softness;
  }
  const double level = surplus / softness;
  for (Index k = ranks.begin; k < ranks.end; ++k) {
    items[k].level = level;
    items[k].weight = items[k].value - items[k].softness * level;
  }
}

/// Moves to the front the items whose weights most exceed the leading terms, and returns where
/// they end. They belong above the common level, and the others at or below it.
Index separate(SoftMagnitude* items, const double* terms, Ranks ranks) {
  // Sorting is cheaper for a short run, or once a pass decides too few.
  constexpr Index short_run = 16, visits_per_decision = 4;
  // Weights beyond either end of the terms are decided without sorting, which narrows the terms.
  for (Index before = ranks.end - ranks.begin; before > short_run;
       before = ranks.end - ranks.begin) {
    const double high = terms[ranks.begin], low = terms[ranks.end - 1];
    SoftMagnitude* first = std::partition(items + ranks.begin, items + ranks.end,
                                          [high](const auto& item) { return item.weight > high; });
    const SoftMagnitude* last = std::partition(
        first, items + ranks.end, [low](const auto& item) { return item.weight > low; });
    ranks = {first - items, last - items};
    if (visits_per_decision * (before - (last - first)) < before) break;
  }
  std::sort(items + ranks.begin, items + ranks.end, [](const auto& a, const auto& b) {
    return a.weight != b.weight ? a.weight > b.weight : a.tag < b.tag;
  });
  Index best = ranks.begin;
  double excess = 0.0, most = 0.0;
  for (Index k = ranks.begin; k < ranks.end; ++k) {
    excess += items[k].weight - terms[k];
    if (excess > most) {
      most = excess;
      best = k + 1;
    }
  }
  return best;
}

}  // namespace

// The norm is the Lovasz extension of a submodular function, so Fujishige's decomposition applies.
void pool_softly(std::vector<SoftMagnitude>& items, const Penalty& penalty) {
  if (items.empty()) return;
  const double* terms = penalty.head(length(items));
  std::vector<Ranks> pending{{0, length(items)}};
  while (!pending.empty()) {
    const Ranks ranks = pending.back();
    pending.pop_back();
    tie(items.data(), terms, ranks);
    const Index middle = separate(items.data(), terms, ranks);
    if (ranks.begin < middle && middle < ranks.end) {
      pending.push_back({ranks.begin, middle});
      pending.push_back({middle, ranks.end});
      continue;
    }
    // The weight of a very large value is lost to rounding, but cannot lie outside the terms.
    for (Index k = ranks.begin; k < ranks.end; ++k) {
      items[k].weight =
          std::min(std::max(items[k].weight, terms[ranks.end - 1]), terms[ranks.begin]);
    }
  }
}

}  // namespace gslope

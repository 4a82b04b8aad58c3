#include "gslope/storage/foresight.hpp"

#include <algorithm>
#include <cmath>
#include <queue>

#include "gslope/penalty/sorted_l1.hpp"

namespace gslope {
namespace {

// A fit that has begun may outgrow the break-even point by this factor, since starting again would
// have to make up for the sweeps that are given up.
constexpr double overrun_once_begun = 2.0;

/// A first guess at the graph: the listed correlations that survive the penalty, less the penalty.
SparseColumns thresholded_links(const Screening& screening, const Problem& problem,
                                double negligible) {
  Vector magnitudes(length(screening.pairs));
  for (Index k = 0; k < magnitudes.size(); ++k) magnitudes[k] = std::abs(screening.pairs[k].value);
  const Vector thresholded = prox_sorted_l1(magnitudes, problem.penalty);
  std::vector<PairValue> edges;
  for (Index k = 0; k < thresholded.size(); ++k) {
    const PairValue& pair = screening.pairs[k];
    if (thresholded[k] > negligible) edges.push_back({pair.row, pair.col, thresholded[k]});
  }
  SparseColumns links;
  links.assign(problem.size, edges, true);
  return links;
}

/// About how many entries of W will exceed `negligible`, from a sample of its columns. On a tree,
/// each is the product of the links along a path, so this takes the best path. Elsewhere it can be
/// off by a factor of two.
double foreseen_entries(const SparseColumns& links, Index p, double negligible) {
  constexpr Index most_roots = 32;
  const Index roots = std::min(p, most_roots);
  Index entries = 0;
  for (Index root = 0; root < roots; ++root) {
    Vector best = Vector::Constant(p, negligible);
    std::priority_queue<std::pair<double, Index>> waiting;
    const Index start = (2 * root + 1) * p / (2 * roots);
    waiting.emplace(best[start] = 1.0, start);
    while (!waiting.empty()) {
      const auto [product, variable] = waiting.top();
      waiting.pop();
      if (product < best[variable]) continue;
      entries += static_cast<Index>(variable != start);
      links.for_column(variable, [&, from = product](Index next, double value) {
        const double further = from * std::min(value, 1.0);
        if (further > best[next]) waiting.emplace(best[next] = further, next);
      });
    }
  }
  return static_cast<double>(entries * p) / static_cast<double>(roots);
}

/// The entries of W up to which going on is faster than starting again on dense matrices, as a
/// multiple of `most_entries`. The sweeps of both take longer with more links, but dense matrices
/// must also form a factored S first.
double break_even(const Correlations& sample, const SparseColumns& links) {
  constexpr double for_sweeps = 1.6;
  constexpr double rows_per_link = 50.0;  // which take as long to multiply as a link to sweep
  constexpr double most = 4.0;  // so that even an overrun takes less memory than dense matrices
  const Index cells = sample.is_factored ? sample.matrix.size() : 0;
  const auto link_count = static_cast<double>(std::max<Index>(length(links.rows), 1));
  return std::min(for_sweeps + static_cast<double>(cells) / (rows_per_link * link_count), most);
}

}  // namespace

std::optional<Index> room_beside_dense(const Correlations& sample, const Screening& screening,
                                       const Problem& problem, double negligible,
                                       Index most_entries, bool has_begun) {
  const SparseColumns links = thresholded_links(screening, problem, negligible);
  const double worthwhile = break_even(sample, links) * static_cast<double>(most_entries);
  const double room = overrun_once_begun * worthwhile;
  if (foreseen_entries(links, problem.size, negligible) > (has_begun ? room : worthwhile))
    return std::nullopt;
  return std::llround(room);
}

}  // namespace gslope

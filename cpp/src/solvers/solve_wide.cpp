#include "gslope/solvers/solve_wide.hpp"

#include <cmath>
#include <queue>
#include <stdexcept>

#include "gslope/penalty/sorted_l1.hpp"
#include "gslope/solvers/coordinate/coordinate.hpp"
#include "gslope/storage/sparse_covariance.hpp"

namespace gslope {
namespace {

// Entries of W below this share of sqrt(tol) are left out, since the gap goes with the square of
// W's error. A smaller share fills W in; a larger one takes sweeps to refine.
constexpr double negligible_share = 0.15;
// A looser tolerance leaves out no more than this one, or W would be too rough to sweep on.
constexpr double loosest_tol = 1e-4;

// Ranks kept free for pairs that are listed later. More of them lengthen the first list, but
// running out costs another pass over all pairs, so the second try takes many more.
constexpr Index spare_ranks_per_variable = 32, spare_growth = 8;

// W has several entries for each pair that is listed.
constexpr Index entries_per_listed_pair = 8;

// A reused list proves nothing of the other pairs, so its allowance, as a share of the penalty's
// last term, only decides how readily they join it.
constexpr double reused_allowance = 0.1;

// A fit that has begun may outgrow the break-even point by this factor, since starting again would
// have to make up for the sweeps that are given up.
constexpr double overrun_once_begun = 2.0;

double negligible_at(double tol) {
  return negligible_share * std::sqrt(std::min(tol, loosest_tol));
}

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

Result solve_screened(const Correlations& sample, const Problem& problem, const Settings& settings,
                      const Context& context, const Screening& screening, Index most_entries,
                      std::vector<PairValue>& listed) {
  SolverState state(problem, settings, context);
  const double negligible = negligible_at(settings.tol);
  SparseCovariance covariance(sample, problem.penalty, screening, negligible, most_entries);
  Status status = run_coordinate(state, covariance, Start::cold, Temper::persistent);
  if (status != Status::converged) {
    state.salvage(covariance);
    if (state.certified()) status = Status::converged;
  }
  listed = covariance.listed_pairs();
  return state.result(status, Solver::coordinate);
}

Result too_dense() {
  Result result;
  result.status = Status::too_dense;
  return result;
}

}  // namespace

Result solve_wide(const Correlations& sample, const Penalty& penalty, const Settings& settings,
                  const Context& context, Index most_entries, std::vector<PairValue>& listed,
                  bool has_fallback) {
  const Index p = sample.size();
  if (p < 2 || penalty.size() < p * (p - 1) / 2) {
    throw std::invalid_argument("the penalty needs a term for each pair");
  }
  const Problem problem{p, penalty};
  for (Index spare = spare_ranks_per_variable * p;; spare *= spare_growth) {
    std::optional<Screening> screening;
    if (!settings.certify && !listed.empty()) {
      screening = Screening{listed, {}, reused_allowance * penalty.last()};
    } else {
      screening = screen(sample, penalty, spare, most_entries / entries_per_listed_pair, context);
    }
    if (!screening) break;
    Index room = most_entries;
    if (has_fallback) {
      // Rough solves lead up to a certified one with a fuller W, so they foresee a usual one of
      // those.
      const double negligible = negligible_at(settings.certify ? settings.tol : Settings{}.tol);
      const SparseColumns links = thresholded_links(*screening, problem, negligible);
      const double worthwhile = break_even(sample, links) * static_cast<double>(most_entries);
      const double once_begun = overrun_once_begun * worthwhile;
      if (foreseen_entries(links, p, negligible) > (listed.empty() ? worthwhile : once_begun))
        break;
      room = std::llround(once_begun);
    }
    for (auto& [row, col, value] : screening->pairs) value = sample(row, col);
    try {
      return solve_screened(sample, problem, settings, context, *screening, room, listed);
    } catch (const Outgrown& outgrown) {
      if (!outgrown.for_want_of_ranks || spare > penalty.size()) break;
    }
  }
  return too_dense();
}

Result solve_on_graph(const SparseSymmetric& sample, const Penalty& penalty,
                      const Settings& settings, const Context& context, Index most_entries) {
  if (penalty.size() < length(sample.pairs)) {
    throw std::invalid_argument("the penalty needs a term for each pair");
  }
  // With an infinite allowance no other pair is ever listed, so no columns are needed.
  const Matrix no_columns(0, sample.diagonal.size());
  std::vector<PairValue> listed;
  try {
    return solve_screened({no_columns, true}, {no_columns.cols(), penalty}, settings, context,
                          {sample.pairs, {}, infinity}, most_entries, listed);
  } catch (const Outgrown&) {
    return too_dense();
  }
}

}  // namespace gslope

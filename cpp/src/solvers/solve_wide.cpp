#include "gslope/solvers/solve_wide.hpp"

#include <cmath>
#include <stdexcept>

#include "gslope/solvers/coordinate/coordinate.hpp"
#include "gslope/storage/foresight.hpp"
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

double negligible_at(double tol) {
  return negligible_share * std::sqrt(std::min(tol, loosest_tol));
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
  // Rough solves lead up to a certified one with a fuller W, so they foresee that of a usual one.
  const double foreseen_negligible =
      negligible_at(settings.certify ? settings.tol : Settings{}.tol);
  for (Index spare = spare_ranks_per_variable * p;; spare *= spare_growth) {
    std::optional<Screening> screening;
    if (!settings.certify && !listed.empty()) {
      screening = Screening{listed, {}, reused_allowance * penalty.last()};
    } else {
      screening = screen(sample, penalty, spare, most_entries / entries_per_listed_pair, context);
    }
    if (!screening) break;
    const std::optional<Index> room =
        has_fallback ? room_beside_dense(sample, *screening, problem, foreseen_negligible,
                                         most_entries, !listed.empty())
                     : most_entries;
    if (!room) break;
    for (auto& [row, col, value] : screening->pairs) value = sample(row, col);
    try {
      return solve_screened(sample, problem, settings, context, *screening, *room, listed);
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

#include "gslope/solvers/solve_wide.hpp"

#include <cmath>
#include <stdexcept>

#include "gslope/solvers/coordinate/coordinate.hpp"
#include "gslope/storage/sparse_covariance.hpp"

namespace gslope {
namespace {

Result solve_screened(const ConstMatrixRef& columns, const Problem& problem,
                      const Settings& settings, const Context& context, const Screening& screening,
                      Index most_entries, std::vector<PairValue>& listed) {
  SolverState state(problem, settings, context);
  const double negligible = 0.15 * std::sqrt(std::min(settings.tol, 1e-4));
  SparseCovariance covariance(columns, problem.penalty, screening, negligible, most_entries);
  Status status = run_coordinate(state, covariance, Start::cold, Temper::persistent);
  if (status != Status::converged) {
    state.salvage(covariance);
    if (state.certified()) status = Status::converged;
  }
  listed = covariance.listed_pairs();
  return state.result(status, Solver::coordinate);
}

}  // namespace

Result solve_wide(ConstMatrixRef columns, const Penalty& penalty, const Settings& settings,
                  const Context& context, Index most_entries, std::vector<PairValue>& listed) {
  const Index p = columns.cols();
  if (p < 2 || penalty.size() < p * (p - 1) / 2) {
    throw std::invalid_argument("the penalty needs a term for each pair");
  }
  const Problem problem{p, penalty};
  // W has several entries for each pair that is listed.
  for (Index spare = 32 * p;; spare *= 8) {
    std::optional<Screening> screening;
    if (!settings.certify && !listed.empty()) {
      screening = Screening{listed, {}, 0.1 * penalty.last()};
    } else {
      screening = screen(columns, penalty, spare, most_entries / 8, context);
    }
    if (!screening) break;
    try {
      return solve_screened(columns, problem, settings, context, *screening, most_entries, listed);
    } catch (const Outgrown& outgrown) {
      if (!outgrown.for_want_of_ranks || spare > penalty.size()) break;
    }
  }
  Result result;
  result.status = Status::too_dense;
  return result;
}

}  // namespace gslope

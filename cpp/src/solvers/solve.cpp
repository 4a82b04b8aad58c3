#include "gslope/solvers/solve.hpp"

#include <stdexcept>

#include "gslope/solvers/admm.hpp"
#include "gslope/solvers/coordinate/coordinate.hpp"

namespace gslope {
namespace {

void validate(const Problem& problem, const MatrixRef& dual, const SparseSymmetric* start) {
  const Index p = problem.size();
  if (p < 1 || problem.sample.cols() != p || dual.rows() != p || dual.cols() != p) {
    throw std::invalid_argument("the matrices must be square and of one size");
  }
  if (!(problem.sample.diagonal().array() > 0.0).all()) {
    throw std::invalid_argument("the sample matrix needs a positive diagonal");
  }
  Index penalized = p * (p - 1) / 2;
  for (Index col = 1; problem.roles != nullptr && col < p; ++col) {
    for (Index row = 0; row < col; ++row) {
      penalized -= static_cast<Index>(problem.role(row, col) != PairRole::penalized);
    }
  }
  if (problem.penalty.size() < penalized) {
    throw std::invalid_argument("the penalty needs a term for each penalized pair");
  }
  if (start != nullptr && start->diagonal.size() != p) {
    throw std::invalid_argument("the warm start has another size");
  }
}

bool is_plain_inverse(const Problem& problem) {
  if (problem.penalty.first() > 0.0) return false;
  for (Index col = 1; problem.roles != nullptr && col < problem.size(); ++col) {
    for (Index row = 0; row < col; ++row) {
      if (problem.role(row, col) == PairRole::forbidden) return false;
    }
  }
  return true;
}

Status invert_sample(SolverState& state) {
  const Problem& problem = state.problem;
  MatrixRef& inverse = state.covariance;
  inverse = problem.sample;
  // Rounding can let a singular matrix through the factorisation, with a huge inverse.
  constexpr double singular = 1e-13;
  if (!state.context.algebra.invert(inverse) ||
      !(singular * problem.sample.diagonal().dot(inverse.diagonal()) < 1.0)) {
    return Status::no_solution;
  }
  state.precision.diagonal = inverse.diagonal();
  for (std::int32_t col = 1; col < problem.size(); ++col) {
    for (std::int32_t row = 0; row < col; ++row) {
      if (inverse(row, col) != 0.0) state.precision.pairs.push_back({row, col, inverse(row, col)});
    }
  }
  state.check(inverse.setZero());
  state.covariance = problem.sample;
  return state.certified() ? Status::converged : Status::stalled;
}

/// ADMM converges from anywhere, but a coordinate iterate that ran away is a poor place.
void prepare_hand_over(SolverState& state) {
  state.certificate.offer_repaired(state.precision);
  state.precision = state.certificate.precision();
  if (!state.covariance.allFinite()) state.start_cold(1.0);
}

Status iterate(SolverState& state, Solver& last) {
  if (last == Solver::admm) return run_admm(state, AdmmGoal::optimum);
  const Status status = run_coordinate(state);
  if (status != Status::stalled) return status;
  prepare_hand_over(state);
  if (state.settings.solver == Solver::automatic) {
    last = Solver::admm;
    return run_admm(state, AdmmGoal::optimum);
  }
  if (state.certificate.has_bound()) return status;
  // Sweeps need a positive definite W in the box. ADMM finds one, or shows that there is none.
  const Status search = run_admm(state, AdmmGoal::feasible_point);
  return search != Status::converged || state.certified() ? search : run_coordinate(state);
}

/// Gives an unfinished solve a positive definite answer and the best bound at hand.
void salvage(SolverState& state) {
  state.certificate.offer_repaired(state.precision);
  Matrix dual = state.covariance - state.problem.sample;
  state.certificate.offer_dual(dual);
  if (state.certificate.has_bound()) return;
  dual = -state.problem.sample;
  dual *= PairSplit(state.problem).rank(dual).feasible_factor();
  state.certificate.offer_dual(dual);
}

}  // namespace

Result solve(const Problem& problem, const Settings& settings, const Context& context,
             MatrixRef dual, const SparseSymmetric* warm_start) {
  validate(problem, dual, warm_start);
  if (warm_start != nullptr) dual += problem.sample;  // the solvers keep W in its place
  SolverState state{problem, settings, context, {problem, context.algebra}, dual, {}};
  Result result;
  result.solver = settings.solver == Solver::admm ? Solver::admm : Solver::coordinate;
  if (is_plain_inverse(problem)) {
    result.status = invert_sample(state);
  } else {
    if (warm_start != nullptr) {
      state.start_warm(*warm_start);
    } else {
      state.start_cold(1.0);
    }
    result.status = iterate(state, result.solver);
  }
  result.iterations = state.iterations;
  result.pace = state.learnt_pace;
  if (result.status == Status::no_solution) return result;
  if (result.status != Status::converged) {
    salvage(state);
    if (state.certified()) result.status = Status::converged;
  }
  const bool unchecked = state.certificate.objective() == infinity;
  result.precision = unchecked ? state.precision : state.certificate.precision();
  result.objective = state.certificate.objective();
  result.gap = state.certificate.gap();
  dual -= problem.sample;
  return result;
}

}  // namespace gslope

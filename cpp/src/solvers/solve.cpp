#include "gslope/solvers/solve.hpp"

#include <stdexcept>

#include "gslope/problem/pair_split.hpp"
#include "gslope/solvers/admm.hpp"
#include "gslope/solvers/coordinate/coordinate.hpp"

namespace gslope {
namespace {

using Dense = DenseCovariance<double>;

// The memory, in p x p matrices of doubles, that accelerated sweeps ask for in each precision. With
// less they go without Anderson's history, which costs time only.
constexpr double matrices_to_accelerate_double = 4.5, matrices_to_accelerate_single = 3.0;

void validate(const ConstMatrixRef& sample, const Problem& problem, const MatrixRef& dual,
              const SparseSymmetric* start) {
  const Index p = problem.size;
  if (p < 1 || sample.rows() != p || sample.cols() != p || dual.rows() != p || dual.cols() != p) {
    throw std::invalid_argument("the matrices must be square and of one size");
  }
  if (!(sample.diagonal().array() > 0.0).all()) {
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

/// The pairs that are not forbidden, if they are so few that a list beats passes over all pairs.
std::optional<SparseColumns> few_allowed_pairs(const Problem& problem) {
  constexpr Index listing_cost = 32;  // of a pair, in pairs that are read in sequence
  if (problem.roles == nullptr) return std::nullopt;
  std::vector<PairValue> pairs;
  for (std::int32_t col = 1; col < problem.size; ++col) {
    for (std::int32_t row = 0; row < col; ++row) {
      const PairRole role = problem.roles_of(col)[row];
      if (role == PairRole::forbidden) continue;
      pairs.push_back({row, col, role == PairRole::penalized ? 1.0 / problem.unit(row, col) : 0.0});
    }
    if (listing_cost * length(pairs) > triangle_size(problem.size)) return std::nullopt;
  }
  SparseColumns allowed;
  allowed.assign(problem.size, pairs, true);
  return allowed;
}

bool is_plain_inverse(const Problem& problem) {
  if (problem.penalty.first() > 0.0) return false;
  for (Index col = 1; problem.roles != nullptr && col < problem.size; ++col) {
    for (Index row = 0; row < col; ++row) {
      if (problem.role(row, col) == PairRole::forbidden) return false;
    }
  }
  return true;
}

Status invert_sample(SolverState& state, Dense& covariance, MatrixRef inverse) {
  const Problem& problem = state.problem;
  const ConstMatrixRef& sample = covariance.sample_matrix();
  covariance.set_dual(inverse.setZero());
  inverse = sample;
  // Rounding can let a singular matrix through the factorisation, with a huge inverse.
  constexpr double singular = 1e-13;
  if (!state.context.algebra.invert(inverse) ||
      !(singular * sample.diagonal().dot(inverse.diagonal()) < 1.0)) {
    return Status::no_solution;
  }
  state.precision = {inverse.diagonal(), {}};
  for (std::int32_t col = 1; col < problem.size; ++col) {
    for (std::int32_t row = 0; row < col; ++row) {
      if (inverse(row, col) != 0.0) state.precision.pairs.push_back({row, col, inverse(row, col)});
    }
  }
  state.check(covariance, {});
  return state.certified() ? Status::converged : Status::stalled;
}

void start_cold(SolverState& state, Dense& covariance) {
  covariance.start_cold(
      PairSplit(state.problem, state.team).rank(reader_of(covariance.sample_matrix())), 1.0);
  state.precision = {covariance.variances().cwiseInverse(), {}};
}

/// From this T, and the U in place, which is rescaled to a zero diagonal. Cold if that is unfit.
Start start_warm(SolverState& state, const ConstMatrixRef& sample, MatrixRef dual,
                 const SparseSymmetric& start) {
  const Problem& problem = state.problem;
  const Vector stretch =
      sample.diagonal().cwiseQuotient(sample.diagonal() + dual.diagonal()).cwiseSqrt();
  if (!stretch.allFinite() || !(stretch.array() > 0.0).all()) return Start::cold;
  if ((stretch.array() != 1.0).any()) {
    for (Index col = 0; col < problem.size; ++col) {
      dual.col(col) =
          (sample.col(col) + dual.col(col)).cwiseProduct(stretch * stretch[col]) - sample.col(col);
    }
  }
  state.precision = {start.diagonal.cwiseQuotient(stretch.cwiseAbs2()), {}};
  state.precision.pairs.reserve(start.pairs.size());
  for (const auto& [row, col, value] : start.pairs) {
    if (problem.role(row, col) == PairRole::forbidden) continue;
    state.precision.pairs.push_back({row, col, value / (stretch[row] * stretch[col])});
  }
  return Start::warm;
}

/// Floats must hold the diagonal exactly, and pay only once W has left the fastest caches.
bool suits_single_precision(const SolverState& state, const ConstMatrixRef& sample) {
  constexpr Index fewest_variables = 256;
  return sample.rows() >= fewest_variables && (sample.diagonal().array() == 1.0).all() &&
         state.target_gap() > DenseCovariance<float>::resolution_at(sample.rows());
}

/// Goes as far as floats allow, which is usually all the way, and leaves any U that is
/// still wanted in `dual`.
Status sweep_in_single_precision(SolverState& state, const ConstMatrixRef& sample, MatrixRef dual,
                                 Start start) {
  DenseCovariance<float> single(sample, state.problem,
                                state.has_room_for(matrices_to_accelerate_single), state.team);
  if (start == Start::warm) single.set_dual(dual);
  const Status status = run_coordinate(state, single, start, Temper::impatient);
  single.make_room();
  if (status != Status::converged || state.settings.keeps_dual) single.write_dual(dual);
  return status;
}

/// ADMM converges from anywhere, but a coordinate iterate that ran away is a poor place.
void prepare_hand_over(SolverState& state, Dense& covariance) {
  state.certificate.offer_repaired(state.precision, covariance);
  state.precision = state.certificate.precision();
  if (!covariance.is_finite()) start_cold(state, covariance);
}

Status iterate(SolverState& state, Dense& covariance, Start start, Solver& last) {
  if (last == Solver::admm) {
    if (start == Start::cold) start_cold(state, covariance);
    return run_admm(state, covariance, AdmmGoal::optimum);
  }
  const Status status = run_coordinate(state, covariance, start, Temper::persistent);
  if (status != Status::stalled) return status;
  covariance.make_room();
  prepare_hand_over(state, covariance);
  if (state.settings.solver == Solver::automatic) {
    last = Solver::admm;
    return run_admm(state, covariance, AdmmGoal::optimum);
  }
  if (!state.certificate.has_bound()) state.certificate.offer_dual(covariance, {});
  if (state.certificate.has_bound()) return status;
  // Sweeps need a positive definite W in the box. ADMM finds one, or shows that there is none.
  const Status search = run_admm(state, covariance, AdmmGoal::feasible_point);
  if (search != Status::converged || state.certified()) return search;
  return run_coordinate(state, covariance, Start::warm, Temper::persistent);
}

/// A bound that needs no iterate: S, with its pairs shrunk as far as the dual ball allows.
void offer_shrunk_sample(SolverState& state, Dense& covariance) {
  const ConstMatrixRef& sample = covariance.sample_matrix();
  covariance.set_dual(
      -PairSplit(state.problem, state.team).rank(reader_of(sample)).feasible_factor() * sample);
  state.certificate.offer_dual(covariance, {});
}

}  // namespace

Result solve(const ConstMatrixRef& sample, Problem problem, const Settings& settings,
             const Context& context, MatrixRef dual, const SparseSymmetric* warm_start) {
  validate(sample, problem, dual, warm_start);
  const std::optional<SparseColumns> allowed = few_allowed_pairs(problem);
  if (allowed) problem.allowed = &*allowed;
  SolverState state(problem, settings, context);
  Start start = warm_start != nullptr ? start_warm(state, sample, dual, *warm_start) : Start::cold;
  Solver solver = settings.solver == Solver::admm ? Solver::admm : Solver::coordinate;
  const bool inverts = is_plain_inverse(problem);
  if (!inverts && solver == Solver::coordinate && suits_single_precision(state, sample)) {
    const Status status = sweep_in_single_precision(state, sample, dual, start);
    if (status == Status::converged) return state.result(status, solver);
    start = dual.allFinite() ? Start::warm : Start::cold;
  }
  Dense covariance(sample, problem, state.has_room_for(matrices_to_accelerate_double), state.team);
  if (start == Start::warm) covariance.set_dual(dual);
  Status status =
      inverts ? invert_sample(state, covariance, dual) : iterate(state, covariance, start, solver);
  covariance.make_room();
  covariance.write_dual(dual);
  if (status != Status::converged && status != Status::no_solution) {
    state.salvage(covariance);
    if (!state.certificate.has_bound()) offer_shrunk_sample(state, covariance);
    if (state.certified()) status = Status::converged;
  }
  return state.result(status, solver);
}

}  // namespace gslope

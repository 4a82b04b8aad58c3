#include "gslope/solvers/solve.hpp"

#include <stdexcept>

#include "gslope/algebra/huge_pages.hpp"
#include "gslope/problem/pair_split.hpp"
#include "gslope/solvers/admm.hpp"
#include "gslope/solvers/coordinate/coordinate.hpp"

namespace gslope {
namespace {

using Dense = DenseCovariance<double>;

// The memory, in p x p matrices of doubles, that accelerated sweeps ask for in each precision. With
// less they go without Anderson's history, which costs time only.
constexpr double matrices_to_accelerate_double = 4.0, matrices_to_accelerate_single = 2.5;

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

bool is_plain_inverse(const Problem& problem) {
  if (problem.penalty.first() > 0.0) return false;
  for (Index col = 1; problem.roles != nullptr && col < problem.size; ++col) {
    for (Index row = 0; row < col; ++row) {
      if (problem.role(row, col) == PairRole::forbidden) return false;
    }
  }
  return true;
}

Status invert_sample(SolverState& state, Dense& covariance) {
  const Problem& problem = state.problem;
  const ConstMatrixRef& sample = covariance.sample_matrix();
  MatrixRef& inverse = covariance.matrix();
  inverse = sample;
  // Rounding can let a singular matrix through the factorisation, with a huge inverse.
  constexpr double singular = 1e-13;
  if (!state.context.algebra.invert(inverse) ||
      !(singular * sample.diagonal().dot(inverse.diagonal()) < 1.0)) {
    return Status::no_solution;
  }
  state.precision.diagonal = inverse.diagonal();
  for (std::int32_t col = 1; col < problem.size; ++col) {
    for (std::int32_t row = 0; row < col; ++row) {
      if (inverse(row, col) != 0.0) state.precision.pairs.push_back({row, col, inverse(row, col)});
    }
  }
  inverse = sample;
  state.check(covariance, {}, true);
  return state.certified() ? Status::converged : Status::stalled;
}

void start_cold(SolverState& state, Dense& covariance) {
  covariance.start_cold(1.0);
  state.precision = {covariance.variances().cwiseInverse(), {}};
}

/// From the W in place, brought to the diagonal of S, and this T. Cold if W is unfit.
Start start_warm(SolverState& state, Dense& covariance, const SparseSymmetric& start) {
  const Problem& problem = state.problem;
  const ConstMatrixRef& sample = covariance.sample_matrix();
  MatrixRef& matrix = covariance.matrix();
  const Vector stretch = sample.diagonal().cwiseQuotient(matrix.diagonal()).cwiseSqrt();
  if (!stretch.allFinite() || !(stretch.array() > 0.0).all()) return Start::cold;
  if ((stretch.array() != 1.0).any()) {
    for (Index col = 0; col < problem.size; ++col) {
      matrix.col(col).array() *= stretch.array() * stretch[col];
    }
    matrix.diagonal() = sample.diagonal();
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
bool suits_single_precision(const ConstMatrixRef& sample) {
  constexpr Index fewest_variables = 256;
  return sample.rows() >= fewest_variables && (sample.diagonal().array() == 1.0).all();
}

/// Goes as far as floats allow, which is usually all the way, and leaves W in `covariance`.
Status sweep_in_single_precision(SolverState& state, Dense& covariance, Start start) {
  Eigen::MatrixXf matrix(state.problem.size, state.problem.size);
  prefer_huge_pages(matrix);
  if (start == Start::warm) matrix = covariance.matrix().cast<float>();
  Status status = Status::stalled;
  {
    DenseCovariance<float> single(covariance.sample_matrix(), state.problem, matrix,
                                  state.has_room_for(matrices_to_accelerate_single), state.team);
    status = run_coordinate(state, single, start, Temper::impatient);
  }
  covariance.matrix() = matrix.cast<double>();
  return status;
}

/// ADMM converges from anywhere, but a coordinate iterate that ran away is a poor place.
void prepare_hand_over(SolverState& state, Dense& covariance) {
  state.certificate.offer_repaired(state.precision, covariance);
  state.precision = state.certificate.precision();
  if (!covariance.matrix().allFinite()) start_cold(state, covariance);
}

Status iterate(SolverState& state, Dense& covariance, Start start, Solver& last) {
  if (last == Solver::admm) {
    if (start == Start::cold) start_cold(state, covariance);
    return run_admm(state, covariance, AdmmGoal::optimum);
  }
  if (suits_single_precision(covariance.sample_matrix())) {
    const Status status = sweep_in_single_precision(state, covariance, start);
    if (status != Status::stalled) return status;
    start = covariance.matrix().allFinite() ? Start::warm : Start::cold;
  }
  const Status status = run_coordinate(state, covariance, start, Temper::persistent);
  if (status != Status::stalled) return status;
  covariance.make_room();
  prepare_hand_over(state, covariance);
  if (state.settings.solver == Solver::automatic) {
    last = Solver::admm;
    return run_admm(state, covariance, AdmmGoal::optimum);
  }
  if (state.certificate.has_bound()) return status;
  // Sweeps need a positive definite W in the box. ADMM finds one, or shows that there is none.
  const Status search = run_admm(state, covariance, AdmmGoal::feasible_point);
  if (search != Status::converged || state.certified()) return search;
  return run_coordinate(state, covariance, Start::warm, Temper::persistent);
}

/// A bound that needs no iterate: S, with its pairs shrunk as far as the dual ball allows.
void offer_shrunk_sample(SolverState& state, const ConstMatrixRef& sample) {
  const Problem& problem = state.problem;
  Matrix shrunk = sample;
  shrunk *= 1.0 - PairSplit(problem).rank(reader_of(shrunk)).feasible_factor();
  shrunk.diagonal() = sample.diagonal();
  state.certificate.offer_dual(Dense(sample, problem, shrunk, false, state.team), {}, true);
}

}  // namespace

Result solve(const ConstMatrixRef& sample, const Problem& problem, const Settings& settings,
             const Context& context, MatrixRef dual, const SparseSymmetric* warm_start) {
  validate(sample, problem, dual, warm_start);
  if (warm_start != nullptr) dual += sample;  // the solvers keep W in its place
  SolverState state(problem, settings, context);
  Dense covariance(sample, problem, dual, state.has_room_for(matrices_to_accelerate_double),
                   state.team);
  Solver solver = settings.solver == Solver::admm ? Solver::admm : Solver::coordinate;
  Status status = Status::stalled;
  if (is_plain_inverse(problem)) {
    status = invert_sample(state, covariance);
  } else {
    const Start start =
        warm_start != nullptr ? start_warm(state, covariance, *warm_start) : Start::cold;
    status = iterate(state, covariance, start, solver);
  }
  if (status != Status::converged && status != Status::no_solution) {
    state.salvage(covariance);
    if (!state.certificate.has_bound()) offer_shrunk_sample(state, sample);
    if (state.certified()) status = Status::converged;
  }
  dual -= sample;
  return state.result(status, solver);
}

}  // namespace gslope

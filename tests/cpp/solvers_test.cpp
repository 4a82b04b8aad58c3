#include <algorithm>
#include <cmath>
#include <string>

#include "gslope/penalty/sorted_l1.hpp"
#include "gslope/solvers/solve.hpp"
#include "gslope/solvers/solve_wide.hpp"
#include "gslope/storage/screening.hpp"
#include "support.hpp"

namespace gslope {
namespace {

Matrix to_dense(const SparseSymmetric& sparse) {
  Matrix dense = sparse.diagonal.asDiagonal();
  for (const auto& [row, col, value] : sparse.pairs) dense(row, col) = dense(col, row) = value;
  return dense;
}

/// W - S must vanish on the diagonal and the unpenalized pairs, and be a subgradient elsewhere.
void require_optimal(const Matrix& sample, const Problem& problem, const Matrix& precision) {
  const Matrix dual = inverse_of(precision) - sample;
  Vector duals(problem.penalty.size()), primals(problem.penalty.size());
  double stray = dual.diagonal().cwiseAbs().maxCoeff();
  Index count = 0;
  for (Index col = 1; col < problem.size; ++col) {
    for (Index row = 0; row < col; ++row) {
      const PairRole role = problem.role(row, col);
      if (role == PairRole::forbidden) require(precision(row, col) == 0.0, "forbidden is zero");
      if (role == PairRole::unpenalized) stray = std::max(stray, std::abs(dual(row, col)));
      if (role != PairRole::penalized) continue;
      duals[count] = dual(row, col) * problem.unit(row, col);
      primals[count++] = precision(row, col) / problem.unit(row, col);
    }
  }
  const double norm = sorted_l1_norm(primals, problem.penalty);
  require(stray < 1e-4, "free entries match the sample");
  require(dual_sorted_l1_norm(duals, problem.penalty) < 1.0 + 1e-3, "dual feasibility");
  require(std::abs(duals.dot(primals) - norm) <= 1e-4 * (1.0 + norm), "complementarity");
}

void test_optimality(Index n, Index p, bool with_roles) {
  const Matrix sample = correlation_of_factor_data(n, p);
  std::vector<PairRole> roles(p * p, PairRole::penalized);
  if (with_roles) {
    roles[1] = roles[p] = PairRole::forbidden;
    roles[2] = roles[2 * p] = PairRole::unpenalized;
  }
  const Index m = p * (p - 1) / 2 - (with_roles ? 2 : 0);
  const Penalty penalty = Penalty::from_values(Vector::LinSpaced(m, 0.4, 0.1));
  const Problem problem{p, penalty, with_roles ? roles.data() : nullptr};
  const LinearAlgebra algebra;
  Matrix dual(p, p);
  for (const Solver solver : {Solver::coordinate, Solver::admm}) {
    const Result rough = solve(sample, problem, {solver, 1e-12, 2}, {algebra}, dual);
    const Result result =
        solve(sample, problem, {solver, 1e-12}, {algebra}, dual, &rough.precision);
    require(result.status == Status::converged, "convergence at p = " + std::to_string(p));
    require_optimal(sample, problem, to_dense(result.precision));
  }
}

void test_factors() {
  constexpr Index p = 30;
  const Matrix sample = correlation_of_factor_data(50, p), draws = normal_matrix(p, p);
  const Matrix factors = (0.3 * (draws + draws.transpose())).array().exp();
  const Penalty penalty = Penalty::from_values(Vector::LinSpaced(p * (p - 1) / 2, 0.4, 0.1));
  const Problem problem{p, penalty, nullptr, nullptr, factors.data()};
  const LinearAlgebra algebra;
  Matrix dual(p, p);
  for (const Solver solver : {Solver::coordinate, Solver::admm}) {
    require_optimal(sample, problem,
                    to_dense(solve(sample, problem, {solver, 1e-12}, {algebra}, dual).precision));
  }
}

/// The sweeps that a path takes, each solve started from the last.
int sweeps_along_path(std::optional<double> guess, bool learns) {
  constexpr Index p = 60;
  const Matrix sample = correlation_of_factor_data(200, p);
  const LinearAlgebra algebra;
  Matrix dual(p, p);
  Result last;
  int sweeps = 0;
  for (int point = 0; point < 10; ++point) {
    const Vector terms = Vector::LinSpaced(p * (p - 1) / 2, 0.1, 0.05) * std::pow(0.999, point);
    const Penalty penalty = Penalty::from_values(terms);
    Settings settings;
    settings.gap_per_residual = learns && point > 0 ? last.gap_per_residual : guess;
    last = solve(sample, {p, penalty}, settings, {algebra}, dual,
                 point > 0 ? &last.precision : nullptr);
    require(last.status == Status::converged, "convergence along a path");
    sweeps += last.iterations;
  }
  return sweeps;
}

void test_pace() {
  require(sweeps_along_path({}, false) <= 40, "a warm start needs no help to solve lassos closely");
  constexpr double wary = 1000.0;
  require(sweeps_along_path(wary, true) < sweeps_along_path(wary, false), "learning saves sweeps");
}

void test_sparse_form() {
  constexpr Index p = 300;
  const Matrix columns = chain_columns(150, p), sample = correlation_of(columns);
  const Penalty penalty = Penalty::from_series(Eigen::Vector2d(0.3, -0.12), p * (p - 1) / 2, false);
  const LinearAlgebra algebra;
  std::vector<PairValue> listed;
  const Result found = solve_wide({columns, true}, penalty, {Solver::automatic, 1e-12},
                                  {algebra, 2}, p * p * 8, listed);
  require(found.status == Status::converged, "the sparse form converges");
  require_optimal(sample, {p, penalty}, to_dense(found.precision));
  listed.clear();
  require(solve_wide({columns, true}, penalty, {}, {algebra}, 4 * p, listed).status ==
              Status::too_dense,
          "and gives up when it has no room");
}

/// Along a strong chain W has tens of entries in a column, though few pairs are listed.
void test_foresight() {
  constexpr Index p = 400;
  const Matrix columns = chain_columns(600, p, 0.7);
  const Penalty penalty = Penalty::constant(0.52, p * (p - 1) / 2);
  const LinearAlgebra algebra;
  const Matrix whole = correlation_of(columns);
  const Correlations factored{columns, true}, formed{whole};
  const auto solved = [&](const Correlations& sample, Index per_column, bool has_fallback,
                          double tol) {
    std::vector<PairValue> listed;
    return solve_wide(sample, penalty, {Solver::automatic, tol}, {algebra}, per_column * p, listed,
                      has_fallback);
  };
  for (const Correlations& sample : {factored, formed}) {
    require(solved(sample, 12, false, 1e-12).status == Status::too_dense,
            "a limit of memory holds");
    const Result begun = solved(sample, 12, true, 1e-12);
    require(begun.status == Status::converged, "a W that is near a limit of speed is finished");
    require_optimal(whole, {p, penalty}, to_dense(begun.precision));
  }
  // At this tolerance W has over 1.6 and under 3 times the limit, so only foresight refuses it.
  require(solved(formed, 12, true, 1e-20).status == Status::too_dense, "a fuller W is not begun");
  require(solved(factored, 36, false, 1e-20).status != Status::too_dense,
          "though it would have had room");
  require(solved(factored, 12, true, 1e-20).status != Status::too_dense,
          "but it is where dense matrices would have to form S");
}

/// The screening vouches for a pair only while W is within its allowance there.
void test_outgrown_pairs_are_listed() {
  constexpr Index p = 300;
  const Matrix columns = chain_columns(100, p, 0.8);
  const Penalty penalty = Penalty::constant(0.35, p * (p - 1) / 2);
  const LinearAlgebra algebra;
  const Screening first = *screen({columns, true}, penalty, 0, p * p, {algebra});
  std::vector<PairValue> listed;
  const Result found =
      solve_wide({columns, true}, penalty, {Solver::automatic, 1e-12}, {algebra}, p * p, listed);
  require(found.status == Status::converged && listed.size() > first.pairs.size(),
          "the list grows");
  Matrix unlisted = inverse_of(to_dense(found.precision));
  unlisted.triangularView<Eigen::Lower>().setZero();
  for (const auto& [row, col, value] : listed) unlisted(row, col) = 0.0;
  require(unlisted.cwiseAbs().maxCoeff() < first.allowance + 1e-5, "W is small at all other pairs");
}

/// Large and dense enough that the gather goes by source, and the product by tiles.
void test_threads() {
  constexpr Index p = 1100;
  const Matrix sample = correlation_of_factor_data(60, p);
  const Penalty penalty = Penalty::from_series(Eigen::Vector2d(0.55, -0.1), p * (p - 1) / 2, false);
  const LinearAlgebra algebra;
  Matrix alone(p, p), together(p, p);
  const Settings rough{Solver::coordinate, 1e-5, 100, false};
  const Result found = solve(sample, {p, penalty}, rough, {algebra, 1}, alone);
  require(length(found.precision.pairs) > 12 * p, "the graph is dense");
  solve(sample, {p, penalty}, rough, {algebra, 3}, together);
  require(alone == together, "threads do not change a sweep");
}

/// With a common factor, the mean of each inner pair's two predictions would not be.
void test_first_sweep_is_definite() {
  constexpr Index p = 300;
  const Matrix sample = correlation_of_factor_data(40, p);
  const Penalty penalty = Penalty::constant(0.4, p * (p - 1) / 2);
  const LinearAlgebra algebra;
  Matrix dual(p, p);
  const Result result =
      solve(sample, {p, penalty}, {Solver::coordinate, 1e9, 5, false}, {algebra}, dual);
  dual += sample;
  require(result.iterations == 1 && algebra.cholesky(dual), "a sweep by panels keeps W definite");
}

void test_no_solution() {
  Matrix sample(3, 3), dual(3, 3);
  sample << 1, 0.9, -0.9, 0.9, 1, 0.9, -0.9, 0.9, 1;
  const Penalty penalty = Penalty::constant(0.1, 3);
  const LinearAlgebra algebra;
  const Result result = solve(sample, {3, penalty}, {}, {algebra}, dual);
  require(result.status == Status::no_solution, "an unbounded problem is recognised");
}

}  // namespace

void test_solvers() {
  test_optimality(10, 2, false);
  test_optimality(300, 19, true);
  test_optimality(20, 70, false);
  test_factors();
  test_pace();
  test_sparse_form();
  test_foresight();
  test_outgrown_pairs_are_listed();
  test_threads();
  test_first_sweep_is_definite();
  test_no_solution();
}

}  // namespace gslope

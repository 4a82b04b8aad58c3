// Drives the core with no Python and no LAPACK, so that the sanitizers see all of it.

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>
#include <iostream>
#include <random>
#include <string>

#include "gslope/algebra/eigen_update.hpp"
#include "gslope/evidence/evidence.hpp"
#include "gslope/penalty/sorted_l1.hpp"
#include "gslope/problem/certificate.hpp"
#include "gslope/solvers/solve.hpp"
#include "gslope/solvers/solve_wide.hpp"
#include "gslope/statistics/gaps.hpp"
#include "gslope/statistics/ranks.hpp"
#include "gslope/storage/dense_covariance.hpp"

namespace gslope {
namespace {

void require(bool holds, const std::string& what) {
  if (!holds) throw std::runtime_error("failed: " + what);
}

Matrix normal_matrix(Index rows, Index cols) {
  std::mt19937 generator(static_cast<unsigned>(rows + cols));
  std::normal_distribution<double> normal;
  return Matrix::NullaryExpr(rows, cols, [&] { return normal(generator); });
}

Matrix correlation_of_factor_data(Index n, Index p) {
  const Matrix data = normal_matrix(n, p) + normal_matrix(n, 2) * normal_matrix(2, p);
  const Vector anchor = data.row(0), unit = Vector::Ones(p);
  const Table table{StridedMatrix(data.data(), n, p, {n, 1}), anchor, unit};
  Matrix correlation(p, p);
  const Moments moments =
      weighted_correlation(table, Vector(), true, correlation, LinearAlgebra(), [] {});
  const Matrix scaled = (data.rowwise() - data.colwise().mean()).colwise().normalized();
  require(correlation.isApprox(scaled.transpose() * scaled, 1e-12), "the correlation matrix");
  const double distance = squared_distances(table, moments, {unit, {}}, [] {}).mean();
  require(std::abs(distance - static_cast<double>(p)) < 1e-9, "the mean distance is p");
  return correlation;
}

Matrix chain_columns(Index n, Index p) {
  Matrix data = normal_matrix(n, p);
  for (Index col = 1; col < p; ++col) data.col(col) += 0.5 * data.col(col - 1);
  return data.colwise().normalized();
}

Matrix correlation_of(const Matrix& columns) {
  Matrix sample = columns.transpose() * columns;
  sample.diagonal().setOnes();
  return sample;
}

Matrix inverse_of(const Matrix& matrix) {
  return matrix.ldlt().solve(Matrix::Identity(matrix.rows(), matrix.cols()));
}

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

void test_prox() {
  const Penalty small = Penalty::from_values(Eigen::Vector4d(4, 3, 2, 1));
  require(prox_sorted_l1(Eigen::Vector4d(8, 6, 4, 2), small) == Eigen::Vector4d(4, 3, 2, 1),
          "prox");
  const Vector values = 2.0 * normal_matrix(50000, 1);
  const Penalty large = Penalty::from_series(Eigen::Vector2d(2.0, -1.0), values.size(), false);
  const Vector rest = values - prox_sorted_l1(values, large);
  require(std::abs(dual_sorted_l1_norm(rest, large) - 1.0) < 1e-10, "v - prox(v) is on the ball");
}

/// Eigen's routines, which refuse any symmetric work above a small tile.
class SmallTiles final : public LinearAlgebra {
 public:
  SmallTiles() : LinearAlgebra(tile) {}

 private:
  static constexpr Index tile = 7;

  [[nodiscard]] bool cholesky_tile(MatrixRef matrix) const override {
    require(matrix.rows() <= tile, "factorisations are tiled");
    return LinearAlgebra::cholesky_tile(matrix);
  }
  void update_tile(Form form, ConstMatrixRef factor, double scale, double keep,
                   MatrixRef out) const override {
    require(out.rows() <= tile, "products and inverses are tiled");
    LinearAlgebra::update_tile(form, factor, scale, keep, out);
  }
};

void test_tiles() {
  const SmallTiles algebra;
  const Matrix rows = normal_matrix(60, 37), product = rows.transpose() * rows;
  Matrix found(37, 37);
  algebra.outer_product(rows.transpose(), found);
  algebra.cross_product(rows, found, true);
  require(algebra.invert(found), "a tiled factorisation");
  require(found.isApprox(inverse_of(2.0 * product), 1e-10), "a tiled inverse");
  found = product;
  found(36, 36) = 0.0;
  require(!algebra.cholesky(found), "an indefinite last tile");
}

void test_lifted_eigenvalue() {
  require(std::abs(lifted_eigenvalue(-1e12, 2.0) * 2e12 - 1.0) < 1e-12, "no cancellation");
}

void test_solvers(Index n, Index p, bool with_roles) {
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

/// The sweeps that a path takes, each solve started from the last.
int sweeps_along_path(bool paced) {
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
    if (paced) settings.pace = last.pace;
    last = solve(sample, {p, penalty}, settings, {algebra}, dual,
                 point > 0 ? &last.precision : nullptr);
    require(last.status == Status::converged, "convergence along a path");
    sweeps += last.iterations;
  }
  return sweeps;
}

void test_pace() {
  require(sweeps_along_path(true) < sweeps_along_path(false), "pace saves sweeps");
}

void test_kendall() {
  // The counter gains a tier at 16 and at 256 levels.
  constexpr Index n = 300;
  const std::vector<int> counts{2, 16, 17, 256, 257, 300};
  std::mt19937 generator(0);
  LevelMatrix levels(n, length(counts));
  for (Index col = 0; col < levels.cols(); ++col) {
    for (int row = 0; row < n; ++row) levels(row, col) = row % counts[col];
    std::shuffle(levels.col(col).begin(), levels.col(col).end(), generator);
  }
  Matrix signs(n * n, levels.cols());
  for (Index row = 0; row < n; ++row) {
    signs.middleRows(row * n, n) = (levels.rowwise() - levels.row(row)).cwiseSign().cast<double>();
  }
  signs.colwise().normalize();
  require(kendall_tau(levels, [] {}).isApprox(signs.transpose() * signs, 1e-10), "Kendall's tau-b");
}

void test_gaps() {
  constexpr Index n = 40, p = 9;
  const Matrix sample = correlation_of_factor_data(200, p), precision = inverse_of(sample);
  Matrix values = normal_matrix(n, p);
  values = (normal_matrix(n + 1, p).topRows(n).array() > 0.3).select(std::nan(""), values);
  SparseSymmetric sparse{precision.diagonal(), {}};
  for (std::int32_t col = 1; col < p; ++col) {
    for (std::int32_t row = 0; row < col; ++row)
      sparse.pairs.push_back({row, col, precision(row, col)});
  }
  const Vector zeros = Vector::Zero(p), ones = Vector::Ones(p);
  const Table table{StridedMatrix(values.data(), n, p, {n, 1}), zeros, ones};
  Expectation found;
  require(Gaps(table.values)
              .expect(
                  table, {zeros, ones}, sparse, true, LinearAlgebra(), [] {}, found),
          "an E-step");
  Matrix uncertainty = Matrix::Zero(p, p);
  for (Index row = 0; row < n; ++row) {
    std::vector<Index> missing;
    for (Index col = 0; col < p; ++col) {
      if (std::isnan(values(row, col))) missing.push_back(col);
    }
    if (missing.empty()) continue;
    uncertainty(missing, missing) += inverse_of(precision(missing, missing)) / n;
    require(Vector(precision * found.filled.col(row))(missing).isZero(1e-10), "conditional means");
  }
  require(found.uncertainty.isApprox(uncertainty, 1e-10), "conditional covariances");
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

void test_evidence() {
  constexpr Index n = 400, p = 70;
  const Matrix sample = correlation_of(chain_columns(n, p));
  const LinearAlgebra algebra;
  const Evidence alone = weigh_evidence(sample, n, nullptr, {}, {algebra, 1});
  require(alone.settled && alone.probability.diagonal(1).minCoeff() > 0.99, "a chain is found");
  require(alone.probability.sum() < 2.2 * p, "little else is");
  require(weigh_evidence(sample, n, nullptr, {}, {algebra, 3}).probability == alone.probability,
          "threads do not change the evidence");
}

void test_bound_by_product() {
  constexpr Index p = 600;
  const Matrix sample = correlation_of(chain_columns(200, p));
  const Penalty penalty = Penalty::constant(0.36, p * (p - 1) / 2);
  const Problem problem{p, penalty};
  const LinearAlgebra algebra;
  const Context context{algebra};
  Matrix dual(p, p);
  for (const int sweeps : {1, 2}) {
    const Settings settings{Solver::coordinate, 1e-300, sweeps};
    const SparseSymmetric precision = solve(sample, problem, settings, context, dual).precision;
    Matrix matrix = sample + dual;
    Team team;
    const DenseCovariance<double> point(sample, problem, matrix, false, team);
    require(point.prefers_product(length(precision.pairs)), "the graph is sparse enough");
    const auto gap = [&](bool exactly) {
      Certificate certificate(problem, settings, context, team);
      certificate.offer_primal(precision, point);
      certificate.offer_dual(point, {}, exactly);
      return certificate.gap();
    };
    const double exact = gap(true), bound = gap(false);
    require(exact <= bound + 1e-10 && bound < 1.5 * exact + 1e-10, "the bound is true and tight");
  }
}

void test_sparse_form() {
  constexpr Index p = 300;
  const Matrix columns = chain_columns(150, p), sample = correlation_of(columns);
  const Penalty penalty = Penalty::from_series(Eigen::Vector2d(0.3, -0.12), p * (p - 1) / 2, false);
  const LinearAlgebra algebra;
  std::vector<PairValue> listed;
  const Result found =
      solve_wide(columns, penalty, {Solver::automatic, 1e-12}, {algebra, 2}, p * p * 8, listed);
  require(found.status == Status::converged, "the sparse form converges");
  require_optimal(sample, {p, penalty}, to_dense(found.precision));
  listed.clear();
  require(solve_wide(columns, penalty, {}, {algebra}, 4 * p, listed).status == Status::too_dense,
          "and gives up when it has no room");
}

void test_threads() {
  constexpr Index p = 1100;
  const Matrix sample = correlation_of_factor_data(60, p);
  const Penalty penalty = Penalty::constant(0.55, p * (p - 1) / 2);
  const LinearAlgebra algebra;
  Matrix alone(p, p), together(p, p);
  const Settings rough{Solver::coordinate, 1e-5, 100, false};
  solve(sample, {p, penalty}, rough, {algebra, 1}, alone);
  solve(sample, {p, penalty}, rough, {algebra, 3}, together);
  require(alone == together, "threads do not change a sweep");
  Team team(3);
  bool thrown = false;
  try {
    team.run(100, [](Index number, int) { require(number != 50, "this is meant to"); });
  } catch (const std::runtime_error&) {
    thrown = true;
  }
  require(thrown, "a task's exception reaches the caller");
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
}  // namespace gslope

int main() try {
  gslope::test_prox();
  gslope::test_tiles();
  gslope::test_lifted_eigenvalue();
  gslope::test_solvers(10, 2, false);
  gslope::test_solvers(300, 19, true);
  gslope::test_solvers(20, 70, false);
  gslope::test_factors();
  gslope::test_gaps();
  gslope::test_evidence();
  gslope::test_bound_by_product();
  gslope::test_sparse_form();
  gslope::test_threads();
  gslope::test_pace();
  gslope::test_kendall();
  gslope::test_no_solution();
  std::cout << "core tests passed\n";
  return 0;
} catch (const std::exception& error) {
  std::cerr << error.what() << '\n';
  return 1;
}

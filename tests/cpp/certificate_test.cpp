#include "gslope/problem/certificate.hpp"

#include <cmath>

#include "gslope/solvers/solve.hpp"
#include "gslope/storage/dense_covariance.hpp"
#include "support.hpp"

namespace gslope {
namespace {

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
    Team team;
    DenseCovariance<double> point(sample, problem, false, team);
    point.set_dual(dual);
    require(point.prefers_product(length(precision.pairs)), "the graph is sparse enough");
    Certificate factored(problem, settings, context, team);
    factored.offer_both(precision, point, {}, 0.0);
    Certificate multiplied(problem, settings, context, team);
    const double exact = factored.gap();
    const double bound = multiplied.offer_by_product(precision, point, {}, exact / 2.0);
    require(exact <= bound + 1e-10 && bound < 1.5 * exact + 1e-10, "the bound is true and tight");
    require(multiplied.gap() == infinity, "a miss proves nothing");
    multiplied.offer_by_product(precision, point, {}, 2.0 * bound);
    require(std::abs(multiplied.gap() - bound) < 1e-10, "a hit is kept");
    Certificate quick(problem, settings, context, team);
    quick.offer_by_product(precision, point, {}, 100.0 * bound);
    require(bound < quick.gap() && quick.gap() < 3.0 * bound, "a quick bound is looser, but near");
  }
}

/// W T = I, so only a factorisation can tell that neither is positive definite.
void test_product_of_indefinite_matrices() {
  Matrix sample(3, 3);
  sample << 1, 2, 0, 2, 1, 0, 0, 0, 1;
  const SparseSymmetric inverse{Eigen::Vector3d(-1.0 / 3, -1.0 / 3, 1), {{0, 1, 2.0 / 3}}};
  const Penalty penalty = Penalty::constant(0.0, 3);
  const Problem problem{3, penalty};
  const LinearAlgebra algebra;
  const Context context{algebra};
  const Settings settings{};
  Team team;
  DenseCovariance<double> point(sample, problem, false, team);
  point.set_dual(Matrix::Zero(3, 3));
  Certificate certificate(problem, settings, context, team);
  require(certificate.offer_by_product(inverse, point, {}, 1e-8) == infinity, "there is no gap");
  require(!certificate.has_bound(), "nor a bound");
}

template <typename Scalar>
void test_residual(Index p, int threads) {
  const Matrix noise = normal_matrix(p, p);
  LinedMatrix<Scalar> stored(p, p);
  stored.view() = (noise + noise.transpose()).cast<Scalar>();
  const Vector diagonal = noise.col(0);
  SparseSymmetric sparse{noise.col(1), {}};
  std::vector<PairValue> changes;
  Matrix w = stored.view().template cast<double>(), t = sparse.diagonal.asDiagonal();
  w.diagonal() = diagonal;
  for (std::int32_t col = 1; col < p; ++col) {
    for (std::int32_t row = 0; row < col; ++row) {
      const double value = noise(col, row);
      if (noise(row, col) > 1.0) sparse.pairs.push_back({row, col, t(row, col) = value});
      if (noise(row, col) < -1.0) changes.push_back({row, col, value});
      if (noise(row, col) < -1.0) w(row, col) += value;
    }
  }
  mirror_upper(w);
  mirror_upper(t);
  const Matrix e = w * t - Matrix::Identity(p, p);
  Team team(threads);
  const auto [trace, squares] = residual_of(stored, diagonal, changes, sparse, team);
  const double excess = squares - (e * e).trace();
  require(std::abs(trace - e.trace()) < 1e-12 * e.norm(), "the trace is exact");
  require(excess >= 0.0 && excess < 1e-6 * e.squaredNorm(), "the squares are only just above");
}

}  // namespace

void test_certificate() {
  test_bound_by_product();
  test_product_of_indefinite_matrices();
  for (const Index p : {2, 16, 37, 300}) {
    test_residual<float>(p, 2);
    test_residual<double>(p, 1);
  }
}

}  // namespace gslope

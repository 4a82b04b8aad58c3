#include "gslope/problem/certificate.hpp"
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

}  // namespace

void test_certificate() { test_bound_by_product(); }

}  // namespace gslope

#include "gslope/problem/certificate.hpp"

#include <cmath>

#include "gslope/penalty/sorted_l1.hpp"

namespace gslope {

Certificate::Certificate(const Problem& problem, const LinearAlgebra& algebra)
    : problem_(problem), pairs_(problem), log_det_(algebra) {}

// A gap below zero is rounding error, and proves no more than one of the same size above it.
double Certificate::gap() const { return std::abs(objective_ - bound_); }

double Certificate::linear_part(const SparseSymmetric& precision) const {
  Vector penalized(length(precision.pairs));
  Index count = 0;
  double pair_sum = 0.0;
  for (const auto& [row, col, value] : precision.pairs) {
    const PairRole role = problem_.role(row, col);
    if (role == PairRole::forbidden) return infinity;
    if (role == PairRole::penalized) penalized[count++] = value / problem_.unit(row, col);
    pair_sum += problem_.sample(row, col) * value;
  }
  return problem_.sample.diagonal().dot(precision.diagonal) +
         2.0 * (pair_sum + sorted_l1_norm(penalized.head(count), problem_.penalty));
}

bool Certificate::offer_primal(const SparseSymmetric& precision) {
  const double log_det = log_det_.of_sparse(precision);
  if (!std::isfinite(log_det)) return false;
  const double objective = linear_part(precision) - log_det;
  if (objective < objective_) {
    objective_ = objective;
    precision_ = precision;
  }
  return std::isfinite(objective);
}

void Certificate::offer_dual(MatrixRef dual) {
  pairs_.make_feasible(dual);
  const double bound =
      static_cast<double>(problem_.size()) + log_det_.of_sum(problem_.sample, dual);
  if (std::isfinite(bound) && bound > bound_) bound_ = bound;
}

void Certificate::offer_repaired(SparseSymmetric precision) {
  for (int halvings = 0; halvings < 6 && !offer_primal(precision); ++halvings) {
    for (PairValue& pair : precision.pairs) pair.value /= 2.0;
  }
  offer_primal({problem_.sample.diagonal().cwiseInverse(), {}});
}

bool Certificate::proves_unbounded(const SparseSymmetric& direction) {
  // Every dual feasible W has tr(W D) <= linear_part(D). If that is next to nothing for a
  // positive definite D, then every such W is singular or worse.
  constexpr double singular = 1e-10;
  const auto variances = problem_.sample.diagonal();
  const double room = singular * variances.dot(direction.diagonal) - linear_part(direction);
  if (!(room > 0.0)) return false;
  SparseSymmetric lifted = direction;
  lifted.diagonal += room / static_cast<double>(problem_.size()) * variances.cwiseInverse();
  return std::isfinite(log_det_.of_sparse(lifted));
}

}  // namespace gslope

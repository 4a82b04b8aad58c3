#include "gslope/problem/certificate.hpp"

#include <cmath>

#include "gslope/algebra/log_det.hpp"
#include "gslope/algebra/sparse_columns.hpp"
#include "gslope/penalty/sorted_l1.hpp"
#include "gslope/problem/pair_split.hpp"

namespace gslope {

// A gap below zero is rounding error, and proves no more than one of the same size above it.
double Certificate::gap() const { return std::abs(objective_ - bound_); }

double Certificate::linear_part(const SparseSymmetric& precision, const DualPoint& point) const {
  Vector penalized(length(precision.pairs));
  Index count = 0;
  double pair_sum = 0.0;
  for (const auto& [row, col, value] : precision.pairs) {
    const PairRole role = problem_.role(row, col);
    if (role == PairRole::forbidden) return infinity;
    if (role == PairRole::penalized) penalized[count++] = value / problem_.unit(row, col);
    pair_sum += point.sample(row, col) * value;
  }
  return point.variances().dot(precision.diagonal) +
         2.0 * (pair_sum + sorted_l1_norm(penalized.head(count), problem_.penalty));
}

double Certificate::take_primal(const SparseSymmetric& precision, const DualPoint& point) {
  const double own = log_det(precision, context_.algebra, settings_.memory_budget);
  const double objective = std::isfinite(own) ? linear_part(precision, point) - own : infinity;
  if (!std::isfinite(objective)) return -infinity;
  if (objective < objective_) {
    objective_ = objective;
    log_det_ = own;
    precision_ = precision;
  }
  return own;
}

void Certificate::take_bound(double bound) {
  if (std::isfinite(bound) && bound > bound_) bound_ = bound;
}

bool Certificate::offer_primal(const SparseSymmetric& precision, const DualPoint& point) {
  return take_primal(precision, point) > -infinity;
}

void Certificate::offer_dual(const DualPoint& point, const std::vector<PairValue>& duals) {
  const std::vector<PairValue> changes = feasible_changes(point, duals);
  if (point.can_factor()) {
    take_bound(static_cast<double>(problem_.size) + point.log_det(changes, context_.algebra));
  } else if (objective_ < infinity) {
    take_bound(bound_by_product(point.residual(changes, precision_, team_)) - log_det_);
  }
}

void Certificate::offer_both(const SparseSymmetric& precision, const DualPoint& point,
                             const std::vector<PairValue>& duals, double wanted) {
  // The bound of an earlier check is often good enough.
  if (!offer_primal(precision, point) || gap() <= wanted) return;
  context_.interrupt();
  offer_dual(point, duals);
}

double Certificate::offer_by_product(const SparseSymmetric& precision, const DualPoint& point,
                                     const std::vector<PairValue>& duals, double wanted) {
  const std::vector<PairValue> changes = feasible_changes(point, duals);
  const double linear = linear_part(precision, point);
  const std::optional<Residual> quick = point.quick_residual(changes, precision, team_);
  double bound = quick ? bound_by_product(*quick) : -infinity;
  // A gap near the wanted one is worth knowing closely, since the next solve is paced by it.
  if (!(2.0 * std::abs(linear - bound) < wanted)) {
    bound = bound_by_product(point.residual(changes, precision, team_));
  }
  const double own_gap = std::abs(linear - bound);
  if (!(own_gap <= wanted)) return own_gap;
  context_.interrupt();
  take_bound(bound - take_primal(precision, point));
  return gap();
}

std::vector<PairValue> Certificate::feasible_changes(const DualPoint& point,
                                                     const std::vector<PairValue>& duals) const {
  std::vector<PairValue> changes = duals;
  team_.share(length(changes), pairs_per_task, [&](Index begin, Index end, int) {
    for (Index k = begin; k < end; ++k) {
      auto& [row, col, value] = changes[k];
      value += point.sample(row, col) - point.covariance(row, col);
    }
  });
  SparseColumns replaced;
  const ColumnReader read = point.dual_reader({duals, 0.0, 1.0}, problem_.penalty.last(), replaced);
  PairSplit(problem_, team_).make_feasible(read, changes);
  return changes;
}

// The eigenvalues x of E = W T - I are real, since T is positive definite, and their squares sum to
// at most e^2. If e < 1, then W is positive definite, and log(1 + x) >= x - x^2 / 2(1 - e).
double Certificate::bound_by_product(const Residual& residual) const {
  const auto [trace, squares] = residual;
  const double e = std::sqrt(squares);
  if (!(e < 1.0)) return -infinity;
  return static_cast<double>(problem_.size) + trace - squares / (2.0 * (1.0 - e));
}

void Certificate::offer_repaired(SparseSymmetric precision, const DualPoint& point) {
  constexpr int most_halvings = 6;  // each costs a factorisation, and by then little is left
  for (int halvings = 0; halvings < most_halvings && !offer_primal(precision, point); ++halvings) {
    for (PairValue& pair : precision.pairs) pair.value /= 2.0;
  }
  offer_primal({point.variances().cwiseInverse(), {}}, point);
}

bool Certificate::proves_unbounded(const SparseSymmetric& direction, const DualPoint& point) {
  // Every dual feasible W has tr(W D) <= linear_part(D). If that is next to nothing for a
  // positive definite D, then every such W is singular or worse.
  constexpr double singular = 1e-10;
  const Vector& variances = point.variances();
  const double room = singular * variances.dot(direction.diagonal) - linear_part(direction, point);
  if (!(room > 0.0)) return false;
  SparseSymmetric lifted = direction;
  lifted.diagonal += room / static_cast<double>(problem_.size) * variances.cwiseInverse();
  return std::isfinite(log_det(lifted, context_.algebra));
}

}  // namespace gslope

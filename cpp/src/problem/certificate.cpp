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

bool Certificate::offer_primal(const SparseSymmetric& precision, const DualPoint& point) {
  const double own = log_det(precision, context_.algebra, settings_.memory_budget);
  if (!std::isfinite(own)) return false;
  const double objective = linear_part(precision, point) - own;
  if (objective < objective_) {
    objective_ = objective;
    log_det_ = own;
    precision_ = precision;
  }
  return std::isfinite(objective);
}

void Certificate::offer_dual(const DualPoint& point, const std::vector<PairValue>& duals,
                             bool exactly) {
  std::vector<PairValue> changes = duals;
  for (auto& [row, col, value] : changes) {
    value += point.sample(row, col) - point.covariance(row, col);
  }
  SparseColumns replaced;
  replaced.assign(problem_.size, duals, false);
  const auto read = [&](Index col, Accumulator& out) {
    point.read_dual(col, out);
    replaced.for_column(col, [&out](std::int32_t row, double value) { out.at(row) = value; });
  };
  PairSplit(problem_, team_).make_feasible(read, changes);
  const bool must_factor = exactly && point.can_factor();
  const bool by_product =
      !must_factor && objective_ < infinity && point.prefers_product(length(precision_.pairs));
  const double bound =
      by_product ? bound_by_product(point, changes)
                 : static_cast<double>(problem_.size) + point.log_det(changes, context_.algebra);
  if (std::isfinite(bound) && bound > bound_) bound_ = bound;
}

// The eigenvalues x of E = W T - I are real, since T is positive definite, and their squares sum to
// at most e^2 = |E|^2. If e < 1, then W is positive definite, and log(1 + x) >= x - x^2 / 2(1 - e).
double Certificate::bound_by_product(const DualPoint& point,
                                     const std::vector<PairValue>& changes) const {
  const Index p = problem_.size;
  SparseColumns links, added;
  links.assign(p, precision_.pairs, true);
  added.assign(p, changes, true);
  Vector traces(p), squares(p);
  std::vector<Accumulator> residuals(team_.size(), Accumulator(p));
  team_.share(p, columns_per_task(p), [&](Index begin, Index end, int member) {
    Accumulator& residual = residuals[member];
    std::vector<std::int32_t> columns;
    std::vector<double> factors;
    for (auto col = static_cast<std::int32_t>(begin); col < end; ++col) {
      team_.heed(member);
      columns.assign(1, col);
      factors.assign(1, precision_.diagonal[col]);
      links.for_column(col, [&](std::int32_t row, double value) {
        columns.push_back(row);
        factors.push_back(value);
      });
      point.combine(columns.data(), factors.data(), length(columns), residual);
      for (Index k = 0; k < length(columns); ++k) {
        added.for_column(columns[k], [&](std::int32_t row, double value) {
          residual.at(row) += factors[k] * value;
        });
      }
      traces[col] = (residual.at(col) -= 1.0);
      squares[col] = residual.squared_norm();
    }
  });
  const double e = std::sqrt(squares.sum());
  if (!(e < 1.0)) return -infinity;
  return static_cast<double>(p) - log_det_ + traces.sum() - e * e / (2.0 * (1.0 - e));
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

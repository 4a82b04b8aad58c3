#pragma once

#include "gslope/algebra/team.hpp"
#include "gslope/problem/dual_point.hpp"
#include "gslope/problem/problem.hpp"

namespace gslope {

/// Keeps the best primal point and the best dual bound that any solver has offered. It trusts
/// neither: definiteness and dual feasibility are established here.
class Certificate {
 public:
  Certificate(const Problem& problem, const Settings& settings, const Context& context, Team& team)
      : problem_(problem), settings_(settings), context_(context), team_(team) {}

  /// False if the matrix is not positive definite. `point` is read only for S.
  bool offer_primal(const SparseSymmetric& precision, const DualPoint& point);

  /// Offers the point, with U replaced at these pairs and then moved into the dual ball. If it
  /// cannot be factored, its product with the best primal point gives the bound.
  void offer_dual(const DualPoint& point, const std::vector<PairValue>& duals);

  /// Offers both, but not the second if the first is unfit or brings the gap within `wanted`.
  void offer_both(const SparseSymmetric& precision, const DualPoint& point,
                  const std::vector<PairValue>& duals, double wanted);

  /// Bounds their gap by their product, and factors the matrix and offers both only if that is
  /// within `wanted`. Returns the gap, which is no proof unless they were offered.
  double offer_by_product(const SparseSymmetric& precision, const DualPoint& point,
                          const std::vector<PairValue>& duals, double wanted);

  /// Offers the matrix with its pairs halved as often as it takes to make it positive definite.
  void offer_repaired(SparseSymmetric precision, const DualPoint& point);

  /// True if the objective falls without end along this matrix, to working precision.
  bool proves_unbounded(const SparseSymmetric& direction, const DualPoint& point);

  [[nodiscard]] const SparseSymmetric& precision() const { return precision_; }
  [[nodiscard]] double objective() const { return objective_; }
  [[nodiscard]] bool has_bound() const { return bound_ > -infinity; }
  [[nodiscard]] double gap() const;

 private:
  /// tr(S T) plus the penalty: the part of the objective that is homogeneous in T.
  [[nodiscard]] double linear_part(const SparseSymmetric& precision, const DualPoint& point) const;

  /// Keeps the matrix if it is the best so far. Returns its log-determinant, or -infinity.
  double take_primal(const SparseSymmetric& precision, const DualPoint& point);

  /// What to add to W so that U has these values and then lies in the dual ball.
  [[nodiscard]] std::vector<PairValue> feasible_changes(const DualPoint& point,
                                                        const std::vector<PairValue>& duals) const;

  /// If T is positive definite, a lower bound on p + log det(W T), or -infinity.
  [[nodiscard]] double bound_by_product(const Residual& residual) const;

  void take_bound(double bound);

  const Problem& problem_;
  const Settings& settings_;
  const Context& context_;
  Team& team_;
  double log_det_ = 0.0;  // of the precision
  SparseSymmetric precision_;
  double objective_ = infinity;
  double bound_ = -infinity;
};

/// Predicts the gap from a solver's squared residual, so that the certificate's work is spent
/// only when it may pass.
class GapForecast {
 public:
  explicit GapForecast(double gap_per_residual) : ratio_(gap_per_residual) {}

  [[nodiscard]] double operator()(double residual) const { return ratio_ * residual; }

  /// Learns from a check.
  void correct(double residual, double gap) {
    // It errs towards checking early. A check that found no bound puts the next well off.
    constexpr double optimism = 0.7, postponement = 10.0;
    ratio_ = gap < infinity && residual > 0.0 ? optimism * gap / residual : postponement * ratio_;
  }

 private:
  double ratio_;
};

}  // namespace gslope

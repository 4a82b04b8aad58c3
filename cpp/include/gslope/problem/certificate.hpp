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

  /// Offers the point, with U replaced at these pairs and then moved into the dual ball. A bound
  /// from its product with the best primal point may stand in for its own, unless that is wanted
  /// `exactly` and the point can be factored.
  void offer_dual(const DualPoint& point, const std::vector<PairValue>& duals, bool exactly);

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

  /// A lower bound on p + log det W that needs no factor of W, or -infinity.
  [[nodiscard]] double bound_by_product(const DualPoint& point,
                                        const std::vector<PairValue>& changes) const;

  const Problem& problem_;
  const Settings& settings_;
  const Context& context_;
  Team& team_;
  double log_det_ = 0.0;  // of the precision
  SparseSymmetric precision_;
  double objective_ = infinity;
  double bound_ = -infinity;
};

/// Predicts the gap from a solver's squared residual, so that the certificate's factorisations
/// are spent only when they may pass.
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

#pragma once

#include "gslope/algebra/log_det.hpp"
#include "gslope/problem/pair_split.hpp"

namespace gslope {

/// Keeps the best primal point and the best dual bound that any solver has offered. It trusts
/// neither: definiteness and dual feasibility are established here.
class Certificate {
 public:
  Certificate(const Problem& problem, const LinearAlgebra& algebra);

  /// False if the matrix is not positive definite.
  bool offer_primal(const SparseSymmetric& precision);

  /// Reads U above the diagonal, after moving it into the dual ball in place.
  void offer_dual(MatrixRef dual);

  /// Offers the matrix with its pairs halved as often as it takes to make it positive definite.
  void offer_repaired(SparseSymmetric precision);

  /// True if the objective falls without end along this matrix, to working precision.
  bool proves_unbounded(const SparseSymmetric& direction);

  [[nodiscard]] const SparseSymmetric& precision() const { return precision_; }
  [[nodiscard]] double objective() const { return objective_; }
  [[nodiscard]] bool has_bound() const { return bound_ > -infinity; }
  [[nodiscard]] double gap() const;

 private:
  /// tr(S T) plus the penalty: the part of the objective that is homogeneous in T.
  [[nodiscard]] double linear_part(const SparseSymmetric& precision) const;

  const Problem& problem_;
  PairSplit pairs_;
  LogDet log_det_;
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
    ratio_ = gap < infinity && residual > 0.0 ? 0.7 * gap / residual : 10.0 * ratio_;
  }

 private:
  double ratio_;
};

}  // namespace gslope

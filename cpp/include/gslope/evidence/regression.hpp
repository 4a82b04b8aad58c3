#pragma once

#include "gslope/algebra/lined_matrix.hpp"
#include "gslope/evidence/ridge.hpp"
#include "gslope/evidence/views.hpp"

namespace gslope {

/// How much work one round of regressions does.
struct Effort {
  Index most_candidates;
  /// How far a site must stand out from the shared ridge to be a candidate, in units of 1 / n.
  double faintest;
  /// If false, the other variables keep the precisions that they have, which cost the most.
  bool all_precisions;
};

/// The Bayesian regression of one node on all others. Sites that stand out from the shared ridge
/// are its candidates, and enter exactly, as an update of low rank.
///
/// docs/regression.md derives the formulas and the units, under the names used here.
class NodeRegression {
 public:
  NodeRegression(const SharedRidge& shared, double n) : shared_(shared), n_(n) {}

  /// Reads the node's sites and writes its estimates, given every node's residual deviation.
  /// Writes to `ridges` the ridge that would best stand in for each site, and returns the node's
  /// new residual deviation.
  double run(Index node, const Vector& noise, const Effort& effort, View* views, float* ridges);

 private:
  [[nodiscard]] Index width() const { return length(candidates_); }
  void choose_candidates(Index node, const Vector& noise, const Effort& effort, const View* views,
                         float* ridges);
  void factor_update();
  void find_upper_block();
  void find_products();
  void find_all_norms();

  const SharedRidge& shared_;
  double n_;
  std::vector<std::int32_t> candidates_, counting_;  // the node itself is the first candidate
  Eigen::ArrayXd variances_, means_, importance_;    // of the priors in use
  /// Under those priors, each column's product with itself, and with the node's residual.
  Eigen::ArrayXd norms_, products_;
  /// The update is G_A L^-T diag(inverse_pivots) L^-1 G_A'. Column a of `root_` is minus row a of
  /// L.
  Matrix root_;
  Vector excesses_, inverse_pivots_;
  LinedMatrix<double> lower_, upper_;  // of B at the candidates' rows; the latter times -excess
  Eigen::MatrixXf rough_root_;
  Eigen::VectorXf rough_products_;
  LinedMatrix<float> strip_;
};

}  // namespace gslope

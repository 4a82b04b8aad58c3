#pragma once

#include "gslope/evidence/pair_list.hpp"
#include "gslope/evidence/ridge.hpp"

namespace gslope {

/// How much work one round of regressions does.
struct Effort {
  Index most_candidates;
  /// How far a site must stand out from the shared ridge to be a candidate, in units of 1 / n.
  double faintest;
  /// If false, the other variables keep the precisions that they have, which cost the most.
  bool all_precisions;
};

/// What the regressions leave for the pairs that are not listed.
struct Residuals {
  /// Each node's, as a combination of the ridge's basis.
  Eigen::MatrixXf combinations;
  /// For each node, the share of the unlisted columns' norms that its regression leaves. Only a
  /// round with all precisions renews it.
  Vector shares;
};

/// The Bayesian regression of one node on all others. Listed sites that stand out from the shared
/// ridge are its candidates, and enter exactly, as an update of low rank.
///
/// docs/regression.md derives the formulas and the units, under the names used here.
class NodeRegression {
 public:
  NodeRegression(const SharedRidge& shared, double n) : shared_(shared), n_(n) {}

  /// Reads the node's sites and writes its estimates, given every node's residual deviation.
  /// Writes to `ridges`, for each of its entries, the ridge that would best stand in for the site.
  /// Returns the node's new residual deviation.
  double run(Index node, const Vector& noise, const Effort& effort, PairList& list, float* ridges,
             Residuals& residuals);

 private:
  [[nodiscard]] Index width() const { return length(candidates_); }
  void choose_candidates(Index own, const Effort& effort, const View* views, float* ridges);
  void factor_update();
  void find_upper_block();
  void find_products();
  void find_all_norms();
  void explain(const ChosenColumns& columns, Index rows);
  /// What the unlisted columns take from the sum of squares, and from the degrees of freedom.
  std::pair<double, double> unlisted_fit(Index node, const Effort& effort, Residuals& residuals);

  const SharedRidge& shared_;
  double n_;
  /// The candidates' places in the node's list, with its own first, and the variables there.
  Variables candidates_, chosen_, counting_;
  /// These arrays have an entry for each place.
  Eigen::ArrayXd noise_, shared_ridges_, diagonal_;
  Eigen::ArrayXd variances_, means_, importance_;  // of the priors in use
  /// Under those priors, each column's product with itself, and with the node's residual.
  Eigen::ArrayXd norms_, products_;
  /// The update is G_A L^-T diag(inverse_pivots) L^-1 G_A'. Column a of `root_` is minus row a of
  /// L.
  Matrix root_;
  Vector excesses_, inverse_pivots_;
  LinedMatrix<double> lower_, upper_;  // of B at the candidates' rows; the latter times -excess
  ChosenColumns gram_{};               // G_A at the list's rows
  SharedRidge::Scratch scratch_;
  Eigen::MatrixXf rough_upper_;
  Eigen::VectorXf rough_pivots_, residual_, rough_products_, explained_;
};

}  // namespace gslope

#pragma once

#include "gslope/evidence/regression.hpp"

namespace gslope {

/// The penalized pairs that are not listed, as a histogram of two measures: the size of z, their
/// estimate over its standard error, and their variance. The arrays have an entry for each bin that
/// holds any, in order of size.
///
/// The prior's share of edges hangs on a small excess of large z, so one variance for all of these
/// pairs would bias it.
struct Unlisted {
  Eigen::ArrayXd sizes, variances, counts;
};

/// One pass over all pairs, which finds those that are worth listing.
///
/// It scores a pair by the product of each node's residual with the other's column. That is the
/// estimate which a listed pair would get, except that the column's norm is not the one that this
/// node's regression leaves of it, but only the same share of it as of the others.
class Survey {
 public:
  /// The arguments must outlive it. All variances are raised by `caution`.
  Survey(const SharedRidge& shared, const Residuals& residuals, const Vector& noise, double n,
         double caution);

  /// Returns, in order, all pairs but the forbidden ones that are unpenalized, or in `also`, or
  /// among about `wanted` more with the largest z. Those of the `earlier` list are judged by their
  /// own views.
  std::vector<ListedPair> choose(const PairList& earlier, const Premises& premises, Index wanted,
                                 const std::vector<PairValue>& also, Unlisted& unlisted,
                                 Team& team) const;

  /// All but the sizes, their counts and their probabilities.
  [[nodiscard]] UnlistedEvidence evidence() const;

 private:
  class Tally;
  struct Tile;

  void score(Index top, Index rows, Index first, Index cols, Tile& tile) const;

  const SharedRidge& shared_;
  const Residuals& residuals_;
  double caution_;
  /// A product with node i's residual and column j is scored times inverse_noise_i * weights_j.
  Eigen::ArrayXf inverse_noise_, weights_, information_, shares_;
};

/// Every pair, in order.
std::vector<ListedPair> all_pairs(Index p, const Premises& premises, double caution);

}  // namespace gslope

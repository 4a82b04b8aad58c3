#pragma once

#include "gslope/permutations/partials.hpp"

namespace gslope {

/// Each node's sum over its pairs, which are listed in the order of the upper triangle's columns.
template <typename Pairs, typename Nodes>
void sum_by_node(const Pairs& pairs, Nodes&& nodes) {
  nodes.setZero();
  for (Index col = 1; col < nodes.size(); ++col) {
    const auto own = pairs.segment(triangle_size(col - 1), col);
    nodes.head(col) += own;
    nodes[col] += own.sum();
  }
}

/// Absolute values would add each group's noise to its strength, and so more to a small group's.
/// An estimate is multiplied by the sign that all groups share instead, unless its own is clear.
struct EdgeSigns {
  Vector shared;    // zero for a pair that is no edge
  Vector critical;  // the squared z-score beyond which a group's own sign is clear, or infinity
};

/// The strengths in each group, and how far they differ: for each node, and last for the network.
class Strengths {
 public:
  /// The signs must outlive this.
  Strengths(const EdgeSigns& signs, Index p, Index groups)
      : signs_(signs), strengths_(p + 1, groups), squares_(p + 1, groups), rows_(groups) {}

  /// From these estimates, which are those of `partials` or scaled from them.
  void measure(std::int32_t group, const Eigen::ArrayXd& estimate, const Partials& partials) {
    const auto critical = signs_.critical.array();
    const auto z = fisher(estimate) / fisher_slope(estimate);
    used_ = (z.square() * partials.information() > critical)
                .select(estimate.sign(), signs_.shared.array());
    sum_up(used_ * estimate, strengths_.col(group));
    const auto variance = partials.information().max(1.0).inverse();
    sum_up((critical < infinity).select(estimate.square() - variance, 0.0), squares_.col(group));
    rows_[group] = partials.rows();
  }

  /// The signs that the last group's estimates were given.
  [[nodiscard]] const Eigen::ArrayXd& signs() const { return used_; }

  /// Each group's strength less the mean, times its rows.
  [[nodiscard]] Matrix contrasts() const {
    const Vector mean = strengths_ * rows_ / rows_.sum();
    return (strengths_.colwise() - mean) * rows_.asDiagonal();
  }

  /// In a first column, the strengths' sum of squares between the groups. In a second, these
  /// contrasts of the groups' sums of squares less their variances, which need no shared signs.
  [[nodiscard]] Eigen::ArrayXXd differences(const Matrix& observed_contrasts) const {
    Eigen::ArrayXXd found(strengths_.rows(), 2);
    found.col(0) = (contrasts().cwiseAbs2() * rows_.cwiseInverse()).array();
    found.col(1) = squares_.cwiseProduct(observed_contrasts).rowwise().sum();
    return found;
  }

 private:
  template <typename Pairs>
  static void sum_up(const Pairs& pairs, Matrix::ColXpr sums) {
    const Index p = sums.size() - 1;
    sum_by_node(pairs, sums.head(p).array());
    sums[p] = sums.head(p).sum();
  }

  const EdgeSigns& signs_;
  Matrix strengths_, squares_;
  Vector rows_;
  Eigen::ArrayXd used_;
};

}  // namespace gslope

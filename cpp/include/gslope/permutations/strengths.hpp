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
  Vector critical;  // the squared z-score beyond which a group's own sign is clear
};

/// The strengths of the nodes in each group, and how far the groups differ in them.
class Strengths {
 public:
  /// The signs must outlive this.
  Strengths(const EdgeSigns& signs, Index p, Index groups)
      : signs_(signs), strengths_(p + 1, groups), rows_(groups) {}

  /// From these estimates, which are those of `partials` or scaled from them.
  void measure(std::int32_t group, const Eigen::ArrayXd& estimate, const Partials& partials) {
    const Index p = strengths_.rows() - 1;
    used_ = (estimate.square() * partials.information() > signs_.critical.array())
                .select(estimate.sign(), signs_.shared.array());
    sum_by_node(used_ * estimate, strengths_.col(group).head(p).array());
    strengths_(p, group) = strengths_.col(group).head(p).sum();
    rows_[group] = partials.rows();
  }

  /// The signs that the last group's estimates were given.
  [[nodiscard]] const Eigen::ArrayXd& signs() const { return used_; }

  /// The sum of squares between the groups: for each node, and last for the whole network.
  [[nodiscard]] Eigen::ArrayXd between_groups() const {
    const Vector mean = strengths_ * rows_ / rows_.sum();
    return ((strengths_.colwise() - mean).cwiseAbs2() * rows_).array();
  }

 private:
  const EdgeSigns& signs_;
  Matrix strengths_;
  Vector rows_;
  Eigen::ArrayXd used_;
};

}  // namespace gslope

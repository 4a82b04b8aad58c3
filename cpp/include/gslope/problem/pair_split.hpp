#pragma once

#include "gslope/penalty/leading_magnitudes.hpp"
#include "gslope/penalty/soft_pooling.hpp"
#include "gslope/problem/problem.hpp"

namespace gslope {

/// The sorted-L1 operator on the pairs above the diagonal of a matrix.
class PairSplit {
 public:
  explicit PairSplit(const Problem& problem) : problem_(problem), leading_(problem.penalty) {}

  /// Splits V into U + step * T, with U in the dual ball and a subgradient of the penalty at T.
  /// Overwrites the pairs of V with U and fills `primal` with the non-zero pairs of T.
  void split(MatrixRef mixed, double step, std::vector<PairValue>& primal);

  /// Bounds on |U| for the leading pairs after split(): the weights of the weighted L1 norm that
  /// touches the penalty at T. Empty for a constant penalty.
  std::vector<PairValue>& weights() { return weights_; }

  /// The bound for all other penalized pairs, before division by their unit.
  [[nodiscard]] double default_weight() const { return leading_.cutoff(); }

  /// Scales down the leading pairs of U as far as needed to put it in the dual ball.
  void make_feasible(MatrixRef dual);

  /// Ranks the penalized pairs of a matrix. Tags decode with pair_of().
  const LeadingMagnitudes& rank(ConstMatrixRef matrix);

  template <typename Item>
  static PairValue pair_of(const Item& item) {
    return {static_cast<std::int32_t>(item.tag & 0xffffffffU),
            static_cast<std::int32_t>(item.tag >> 32U), item.value};
  }

 private:
  /// Splits the first `count` leading pairs, which are the edges, where their units differ.
  void split_softly(Index count, MatrixRef& mixed, double step, std::vector<PairValue>& primal);

  const Problem& problem_;
  LeadingMagnitudes leading_;
  std::vector<PairValue> weights_;
  std::vector<SoftMagnitude> soft_;
  Eigen::ArrayXd masked_;
};

}  // namespace gslope

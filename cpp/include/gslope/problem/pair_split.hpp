#pragma once

#include "gslope/algebra/accumulator.hpp"
#include "gslope/penalty/leading_magnitudes.hpp"
#include "gslope/penalty/soft_pooling.hpp"
#include "gslope/problem/problem.hpp"

namespace gslope {

/// Writes the part of a symmetric matrix's column that is above the diagonal.
using ColumnReader = std::function<void(Index, Accumulator&)>;

ColumnReader reader_of(const ConstMatrixRef& matrix);

/// The sorted-L1 operator on the pairs above the diagonal of a matrix.
class PairSplit {
 public:
  explicit PairSplit(const Problem& problem)
      : problem_(problem), leading_(problem.penalty), column_(problem.size) {}

  /// Splits V into U + step * T, with U in the dual ball and a subgradient of the penalty at T.
  /// Fills `primal` with the non-zero pairs of T.
  void split(const ColumnReader& mixed, double step, std::vector<PairValue>& primal);

  /// U at those pairs, in their order. Elsewhere it is V.
  [[nodiscard]] const std::vector<PairValue>& duals() const { return duals_; }

  /// Bounds on |U| for the leading pairs after split(), the edges first: the weights of the
  /// weighted L1 norm that touches the penalty at T. Empty for a constant penalty.
  std::vector<PairValue>& weights() { return weights_; }

  /// The bound for all other penalized pairs, before division by their unit.
  [[nodiscard]] double default_weight() const { return leading_.cutoff(); }

  /// Appends what must be added to U to put it in the dual ball, by scaling its leading pairs.
  void make_feasible(const ColumnReader& dual, std::vector<PairValue>& changes);

  /// Ranks the penalized pairs of a matrix. Items decode with pair_of().
  const LeadingMagnitudes& rank(const ColumnReader& matrix);

  /// With the sign of the matrix, and times the pair's unit.
  template <typename Item>
  static PairValue pair_of(const Item& item) {
    return {static_cast<std::int32_t>(item.tag & 0xffffffffU),
            static_cast<std::int32_t>((item.tag >> 32U) & 0x7fffffffU),
            (item.tag & LeadingMagnitudes::negative) != 0 ? -item.value : item.value};
  }

 private:
  /// Brings a dense column to the penalty's units, and sets its other pairs aside.
  void prepare_column(std::int32_t col);

  /// Splits the first `count` leading pairs, which are the edges, where their units differ.
  void split_softly(Index count, double step, std::vector<PairValue>& primal);

  const Problem& problem_;
  LeadingMagnitudes leading_;
  Accumulator column_;
  std::vector<PairValue> weights_, duals_, unpenalized_;
  std::vector<SoftMagnitude> soft_;
  Eigen::ArrayXd units_;
};

}  // namespace gslope

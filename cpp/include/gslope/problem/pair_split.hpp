#pragma once

#include "gslope/algebra/accumulator.hpp"
#include "gslope/penalty/leading_magnitudes.hpp"
#include "gslope/penalty/soft_pooling.hpp"
#include "gslope/problem/problem.hpp"

namespace gslope {

ColumnReader reader_of(const ConstMatrixRef& matrix);

/// The sorted-L1 operator on the pairs above the diagonal of a matrix.
class PairSplit {
 public:
  PairSplit(const Problem& problem, Team& team);

  /// Splits V into U + step * T, with U in the dual ball and a subgradient of the penalty at T.
  /// Fills `primal` with the non-zero pairs of T. Pairs of at most `floor` are assumed to be none.
  void split(const ColumnReader& mixed, double step, std::vector<PairValue>& primal,
             double floor = 0.0);

  /// A first split, of the sample itself. Most of its pairs may pass the penalty where few will be
  /// edges, so only the strongest of each column are ranked.
  void split_sample(const ColumnReader& sample);

  [[nodiscard]] const LeadingMagnitudes& leading() const { return leading_; }

  /// U at those pairs, in their order. Elsewhere it is V.
  [[nodiscard]] const std::vector<PairValue>& duals() const { return duals_; }

  /// Bounds on |U| for the leading pairs after split(), the edges first: the weights of the
  /// weighted L1 norm that touches the penalty at T.
  std::vector<PairValue>& weights() { return weights_; }

  /// The bound for all other penalized pairs, before division by their unit.
  [[nodiscard]] double default_weight() const { return leading_.cutoff(); }

  /// Appends what must be added to U to put it in the dual ball, by scaling its leading pairs.
  void make_feasible(const ColumnReader& dual, std::vector<PairValue>& changes);

  /// Ranks the penalized pairs of a matrix. Items decode with pair_of().
  const LeadingMagnitudes& rank(const ColumnReader& matrix,
                                Index most_per_column = LeadingMagnitudes::all, double floor = 0.0);

  /// With the sign of the matrix, and times the pair's unit.
  template <typename Item>
  static PairValue pair_of(const Item& item) {
    return {static_cast<std::int32_t>(item.tag & 0xffffffffU),
            static_cast<std::int32_t>((item.tag >> 32U) & 0x7fffffffU),
            (item.tag & LeadingMagnitudes::negative) != 0 ? -item.value : item.value};
  }

 private:
  struct Scratch {
    Accumulator column;
    Eigen::ArrayXd units;
  };

  void split_ranked(double step, std::vector<PairValue>& primal);
  void offer_column(std::int32_t col, Index part, Index most, Scratch& scratch);

  /// Brings a dense column to the penalty's units, and sets its other pairs aside.
  void prepare_column(std::int32_t col, Index part, Scratch& scratch);

  /// Splits the first `count` leading pairs, which are the edges, where their units differ.
  void split_softly(Index count, double step, std::vector<PairValue>& primal);

  const Problem& problem_;
  Team& team_;
  LeadingMagnitudes leading_;
  std::vector<Scratch> scratch_;  // for each member of the team
  std::vector<PairValue> weights_, duals_;
  std::vector<std::vector<PairValue>> unpenalized_;  // for each part of the columns
  std::vector<SoftMagnitude> soft_;
};

}  // namespace gslope

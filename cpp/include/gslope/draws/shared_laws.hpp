#pragma once

#include "gslope/algebra/team.hpp"
#include "gslope/draws/conditionals.hpp"
#include "gslope/problem/problem.hpp"

namespace gslope {

/// Laws for groups that share their partial correlations, except at the unpenalized pairs.
///
/// In units of each column's residual deviation, its slopes are its partial correlations. So each
/// node has one regression on all groups in those units, and the deviations follow from call to
/// call.
class SharedLaws {
 public:
  /// The roles are p x p, and must outlive this.
  SharedLaws(const PairRole* roles, Index p, Vector rows_of_groups);

  /// For each group, the laws of its standardised columns, given their correlations.
  std::vector<std::vector<Conditional>> fit(const Graph& graph,
                                            const std::vector<Matrix>& correlations,
                                            const Vector& imagined_rows, Team& team);

 private:
  /// A column of slopes for each group, in the columns' standard units.
  [[nodiscard]] Matrix regress(Index node, const Variables& near,
                               const std::vector<Matrix>& correlations,
                               const Vector& imagined_rows) const;

  const PairRole* roles_;
  Vector rows_;
  Matrix deviations_;  // of the residuals, with a column for each group
};

}  // namespace gslope

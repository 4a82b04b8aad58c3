#pragma once

#include "gslope/algebra/sparse_columns.hpp"
#include "gslope/problem/problem.hpp"
#include "gslope/storage/covariance.hpp"

namespace gslope {

/// The bounds on |W - S|: these at the listed pairs, and elsewhere the default over the pair's
/// unit.
struct Box {
  SparseColumns weights;
  double default_weight = 0.0;
};

/// Where to look for pairs outside the box.
enum class Search : std::uint8_t { listed_pairs, whole_column, prediction };

/// One thread's work on the lasso of one column at a time.
class ColumnSolver {
 public:
  /// `places` has each variable's place in the sweep.
  ColumnSolver(const Problem& problem, Covariance& covariance, const Box& box,
               const Variables& places, int member);

  /// Adds to a regression the pairs that lie more than `slack` outside the box, and writes the
  /// weights of all its variables. Returns how many were added.
  Index admit_violators(Index col, Search search, double slack, Regression& regression,
                        std::vector<double>& weights);

  /// Solves the lasso, and drops the variables that it leaves out.
  void solve(Index col, const std::vector<double>& weights, double tolerance,
             Regression& regression, const Interrupt& interrupt);

 private:
  void load_bounds(Index col);
  void find_inactive_violators(Index col, Search search, double slack, const Variables& active);

  const Problem& problem_;
  Covariance& covariance_;
  const Box& box_;
  const Variables& places_;
  int member_;
  Vector bounds_;
  // Where the bounds differ from `uniform_`, if all pairs are penalized alike.
  Variables changed_;
  double uniform_ = -1.0;
  std::vector<Violator> found_;
  std::vector<std::uint8_t> is_active_;
};

}  // namespace gslope

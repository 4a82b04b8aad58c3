#pragma once

#include <optional>

#include "gslope/algebra/team.hpp"
#include "gslope/solvers/coordinate/column_solver.hpp"

namespace gslope {

/// Block coordinate ascent of log det W over the box |W - S| <= weights, a panel of columns at a
/// time. Each column is the solution of a lasso, whose coefficients are kept between sweeps.
class Sweep {
 public:
  Sweep(const Problem& problem, Covariance& covariance, Team& team);

  /// Takes the regressions that a precision matrix implies.
  void start_from(const SparseSymmetric& precision);

  /// From a W outside the box, a column may have no definite update. It then goes part of the way.
  void allow_shrinking(bool allowed) { may_shrink_ = allowed; }

  /// Columns that all but determine each other can overshoot if they move at once.
  void go_singly() { singly_ = true; }

  void set_weights(const std::vector<PairValue>& weights, double default_weight);

  /// Updates every column once, with lassos solved to `tolerance` on the correlation scale.
  /// Returns the squared change of W on that scale, or nothing if W would lose definiteness.
  std::optional<double> run(double tolerance);

  /// The precision matrix of the regressions, each pair from the column updated last.
  void estimate_precision(SparseSymmetric& precision) const;

 private:
  /// What a column of the panel needs between the steps.
  struct Slot {
    std::vector<double> weights;
    Index admitted = 0;
  };

  /// Leaves W as it is, with a prediction for each column. False if one has no definite update.
  bool solve_panel(double tolerance);
  void admit_violators(Search search, double slack);
  bool solve_lassos(double tolerance);
  bool keep_definite(Index col);
  Slot& slot_of(Index col) { return slots_[places_[col] - places_[panel_[0]]]; }

  const Problem& problem_;
  Covariance& covariance_;
  Team& team_;
  Box box_;
  Variables places_;
  std::vector<ColumnSolver> solvers_;  // one for each member of the team
  Regressions regressions_;
  Vector diagonal_;
  Variables panel_, pending_;
  std::vector<Slot> slots_;
  Index admitted_ = 0;  // in this sweep
  bool thorough_ = true, may_shrink_ = false, singly_ = false;
};

}  // namespace gslope

#pragma once

#include <optional>

#include "gslope/algebra/sparse_columns.hpp"
#include "gslope/problem/problem.hpp"
#include "gslope/solvers/coordinate/active_lasso.hpp"

namespace gslope {

/// Block coordinate ascent of log det W over the box |W - S| <= weights, a column at a time.
/// Each column is the solution of a lasso, whose coefficients are kept between sweeps.
class Sweep {
 public:
  Sweep(const Problem& problem, MatrixRef covariance, const Kernels& kernels);

  /// Takes the regressions that a precision matrix implies.
  void start_from(const SparseSymmetric& precision);

  void set_weights(const std::vector<PairValue>& weights, double default_weight);

  /// Updates every column once, with lassos solved to `tolerance` on the correlation scale.
  /// Returns the squared change of W on that scale, or nothing if W would lose definiteness.
  std::optional<double> run(double tolerance, const Interrupt& interrupt);

  /// The precision matrix of the regressions, each pair from the column updated last.
  void estimate_precision(SparseSymmetric& precision) const;

 private:
  struct Regression {
    std::vector<std::int32_t> variables;
    std::vector<double> coefficients;
  };

  bool solve_column(Index col, double tolerance, const Interrupt& interrupt);
  bool admit_violators(Index col, const double* column, double slack);
  void load_lasso(Index col);
  void fit_column(Index col);
  void load_bounds(Index col);
  void unload_bounds(Index col);
  void flush_panel();

  const Problem& problem_;
  MatrixRef covariance_;
  const Kernels& kernels_;
  ActiveLasso lasso_;
  std::vector<Regression> regressions_;
  SparseColumns weights_;
  double default_weight_ = 0.0;
  Vector units_, inverse_units_, diagonal_, bounds_, fitted_;
  std::vector<std::int32_t> found_;
  std::vector<std::uint8_t> is_active_;

  // Writing a row of W misses the cache at every entry, so the rows of a panel of columns are
  // written together at its end. Until then only the panel's own columns are wholly current.
  Index panel_begin_ = 0;
  Index panel_end_ = 0;
};

}  // namespace gslope

#pragma once

#include <optional>

#include "gslope/algebra/sparse_columns.hpp"
#include "gslope/problem/problem.hpp"
#include "gslope/solvers/coordinate/active_lasso.hpp"
#include "gslope/storage/covariance.hpp"

namespace gslope {

/// Block coordinate ascent of log det W over the box |W - S| <= weights, a column at a time.
/// Each column is the solution of a lasso, whose coefficients are kept between sweeps.
class Sweep {
 public:
  Sweep(const Problem& problem, Covariance& covariance, const Kernels& kernels);

  /// Takes the regressions that a precision matrix implies.
  void start_from(const SparseSymmetric& precision);

  /// From a W outside the box, a column may have no definite update. It then goes part of the way.
  void allow_shrinking(bool allowed) { may_shrink_ = allowed; }

  void set_weights(const std::vector<PairValue>& weights, double default_weight);

  /// Updates every column once, with lassos solved to `tolerance` on the correlation scale.
  /// Returns the squared change of W on that scale, or nothing if W would lose definiteness.
  std::optional<double> run(double tolerance, const Interrupt& interrupt);

  /// The precision matrix of the regressions, each pair from the column updated last.
  void estimate_precision(SparseSymmetric& precision) const;

 private:
  struct Regression {
    Variables variables;
    std::vector<double> coefficients;
  };

  bool solve_column(Index col, double tolerance, const Interrupt& interrupt);
  bool admit_violators(Index col, bool predicted, double slack);
  void load_lasso(Index col);
  /// Returns the variance that the regression leaves unexplained.
  double predict(Index col);
  void load_bounds(Index col);
  void unload_bounds(Index col);

  const Problem& problem_;
  Covariance& covariance_;
  ActiveLasso lasso_;
  std::vector<Regression> regressions_;
  SparseColumns weights_;
  double default_weight_ = 0.0;
  bool may_shrink_ = false;
  Vector diagonal_, bounds_;
  std::vector<Violator> found_;
  std::vector<std::uint8_t> is_active_;
};

}  // namespace gslope

#pragma once

#include "gslope/algebra/lined_matrix.hpp"

namespace gslope {

/// Every partial correlation of one group, from each node's regression on given neighbours. Any
/// other column is judged as if it alone were added to them. See docs/method.md.
class Partials {
 public:
  /// The neighbours must outlive this.
  explicit Partials(const std::vector<Variables>& neighbours);

  /// From products as GroupedRows has them.
  void estimate_from(const Matrix& products);

  /// For each pair, in the order of the upper triangle's columns.
  [[nodiscard]] const Eigen::ArrayXd& estimate() const { return estimate_; }
  /// The inverse of its variance, were the rows normal and independent.
  [[nodiscard]] const Eigen::ArrayXd& information() const { return information_; }

 private:
  void correlate(const Matrix& products);
  void regress(Index node, double rows);
  void join_views();

  const std::vector<Variables>& neighbours_;
  Index p_, padded_;
  LinedMatrix<double> correlation_, basis_;
  Variables counting_;
  Vector factors_, explained_, fitted_;
  // Column i has node i's view. With its neighbours taken out of every other column, these are that
  // column's covariance with the node and its variance, both times the degrees of freedom.
  Matrix covariances_, variances_;
  Vector inverse_noise_;  // of each node's residual
  Eigen::ArrayXd estimate_, information_;
};

}  // namespace gslope

#pragma once

#include "gslope/permutations/neighbour_basis.hpp"

namespace gslope {

/// The first terms of Fisher's transform artanh(r), which unlike it are quick, and finite at one.
template <typename Values>
auto fisher(const Values& r) {
  return r * (1.0 + r * r * (1.0 / 3 + r * r / 5.0));
}

template <typename Values>
auto fisher_slope(const Values& r) {
  return 1.0 + r * r * (1.0 + r * r);
}

/// Throws unless these are lists of variables, one for each of p, which is at least two.
void check_neighbours(const std::vector<Variables>& neighbours, Index p);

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
  [[nodiscard]] double rows() const { return rows_; }

 private:
  void correlate(const Matrix& products);
  void regress(Index node);
  void find_unexplained(const Variables& near, Index node);
  void join_views();

  const std::vector<Variables>& neighbours_;
  Index p_;
  double rows_ = 0.0;
  LinedMatrix<double> correlation_;
  LinedMatrix<float> rounded_;  // the same, for the heaviest loop
  NeighbourBasis basis_;
  Eigen::ArrayXd unexplained_, fitted_;
  Vector picked_, inverse_diagonal_, slopes_;
  Eigen::MatrixXf rounded_basis_;
  Eigen::ArrayXf ones_, explained_;
  // Column i has node i's view of each column j, with its other neighbours taken out of both: their
  // covariance and j's variance, each times the degrees of freedom, and the inverse deviation of
  // what j then leaves of i.
  Matrix covariances_, variances_, inverse_noises_;
  Eigen::ArrayXd estimate_, information_;
};

}  // namespace gslope

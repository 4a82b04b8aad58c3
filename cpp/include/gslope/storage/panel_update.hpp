#pragma once

#include "gslope/algebra/sparse_product.hpp"
#include "gslope/storage/covariance.hpp"
#include "gslope/storage/shuffled_matrix.hpp"

namespace gslope {

/// Replaces adjacent columns of a whole W, and their rows, by what their regressions predict.
template <typename Scalar>
class PanelUpdate {
 public:
  PanelUpdate(ShuffledMatrix<Scalar>& matrix, const Vector& variances, Team& team,
              const StorageKernels<Scalar>& loops);

  /// See Covariance for these three.
  Index begin_sweep(Index coefficients, bool singly);
  void predict(const Variables& columns, const Regressions& regressions);
  double accept(const Variables& panel, const Regressions& regressions);

  /// Of a column of the current panel, in order of place.
  [[nodiscard]] const Scalar* prediction(Index col) const { return predictions_.col(slot(col)); }

  /// Gives back memory, between sweeps.
  void release() { predictions_ = {}; }

 private:
  [[nodiscard]] Index slot(Index col) const { return matrix_.place(col) % width_; }
  void add_column(const Regression& regression, Scalar* out);
  double write_columns(Index first, Index count);
  void write_rows(Index first, Index count);
  void write_inner_pairs(const Variables& panel, const Regressions& regressions);

  ShuffledMatrix<Scalar>& matrix_;
  const Vector& variances_;
  Team& team_;
  const StorageKernels<Scalar>& loops_;
  SparseProduct<Scalar> product_;
  VectorOf<Scalar> inverse_units_;  // in order of place
  LinedMatrix<Scalar> predictions_, inner_;
  std::vector<double> changes_;
  Index width_ = 1;
};

}  // namespace gslope

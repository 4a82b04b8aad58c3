#pragma once

#include "gslope/algebra/linear_algebra.hpp"
#include "gslope/algebra/lined_matrix.hpp"

namespace gslope {

/// Most sites are narrow, yet on correlated data they matter together. One ridge for each
/// predictor, shared by all nodes, stands in for them.
///
/// A ridge d is a prior variance in units of the noise variance over n.
class SharedRidge {
 public:
  SharedRidge(ConstMatrixRef sample, const LinearAlgebra& algebra);

  /// Moves to these ridges, unless that would change too little to be worth a factorisation.
  void approach(const Vector& wanted);

  /// Computes the Gram matrix anew, as it must be once the sample has changed.
  void factor();

  [[nodiscard]] const Vector& ridges() const { return ridges_; }

  /// The inverse of (the inverse of S) + D: the columns' products with the ridge integrated out.
  [[nodiscard]] const Matrix& gram() const { return gram_; }
  /// In single precision, with rows of zeros that fill its last strip.
  [[nodiscard]] const LinedMatrix<float>& rough_gram() const { return rough_gram_; }
  [[nodiscard]] const Vector& diagonal() const { return diagonal_; }

 private:
  ConstMatrixRef sample_;
  const LinearAlgebra& algebra_;
  Vector ridges_, diagonal_;
  Matrix gram_;
  LinedMatrix<float> rough_gram_;
  double largest_eigenvalue_ = infinity;
};

}  // namespace gslope

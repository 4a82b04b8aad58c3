#pragma once

#include "gslope/algebra/linear_algebra.hpp"

namespace gslope {

/// Log-determinants that exploit zeros. Both are -infinity unless the matrix is positive definite.
class LogDet {
 public:
  explicit LogDet(const LinearAlgebra& algebra) : algebra_(algebra) {}

  /// Eliminates variables of low degree one by one, then factors what is left as a dense matrix.
  double of_sparse(const SparseSymmetric& matrix);

  /// Of S + U, where only the pairs above U's diagonal count; one factor for each diagonal block.
  double of_sum(ConstMatrixRef sample, ConstMatrixRef dual);

 private:
  Eigen::Map<Matrix> block(Index size);
  double of_block(Index size);

  const LinearAlgebra& algebra_;
  Vector buffer_;
};

}  // namespace gslope

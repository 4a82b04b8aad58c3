#pragma once

#include "gslope/types.hpp"

namespace gslope {

/// Copies the upper triangle onto the lower one.
void mirror_upper(MatrixRef matrix);

/// Scratch memory that an eigendecomposition reuses between calls.
struct EigenWorkspace {
  std::vector<double> reals;
  std::vector<std::int64_t> integers;
};

/// The cubic operations. Symmetric arguments are read and written in their upper triangle.
/// This base class does them with Eigen; LapackAlgebra overrides them with faster ones.
class LinearAlgebra {
 public:
  virtual ~LinearAlgebra() = default;

  /// Overwrites A = R'R with R. False if A is not positive definite.
  [[nodiscard]] virtual bool cholesky(MatrixRef matrix) const;

  /// Overwrites R with the inverse of R'R.
  virtual void invert_from_cholesky(MatrixRef factor) const;

  /// Overwrites the matrix with its eigenvectors. False if the iteration failed.
  [[nodiscard]] virtual bool eigendecompose(MatrixRef matrix, Vector& values,
                                            EigenWorkspace& workspace) const;

  /// out = F F'.
  virtual void outer_product(ConstMatrixRef factor, MatrixRef out) const;

  /// out = R'R, added to what is there if `accumulate`.
  virtual void cross_product(ConstMatrixRef rows, MatrixRef out, bool accumulate) const;

  /// Overwrites a matrix with its whole inverse. False if it is not positive definite.
  [[nodiscard]] bool invert(MatrixRef matrix) const;
};

}  // namespace gslope

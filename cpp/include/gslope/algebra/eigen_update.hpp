#pragma once

#include "gslope/algebra/linear_algebra.hpp"

namespace gslope {

/// The positive root of x - 1 / (rho x) = h.
double lifted_eigenvalue(double h, double rho);

/// ADMM's smooth step, argmin_T -log det T + rho |T - H|^2 / 2. Owns its buffers.
class EigenUpdate {
 public:
  explicit EigenUpdate(const LinearAlgebra& algebra) : algebra_(algebra) {}

  /// Reads H from the upper triangle of `target`, which it destroys, and writes T to that of
  /// `out`. False if H cannot be decomposed.
  [[nodiscard]] bool apply(MatrixRef target, double rho, MatrixRef out);

 private:
  const LinearAlgebra& algebra_;
  EigenWorkspace workspace_;
  Vector values_;
};

}  // namespace gslope

#include "gslope/algebra/eigen_update.hpp"

#include <cmath>

namespace gslope {

double lifted_eigenvalue(double h, double rho) {
  const double root = std::sqrt(h * h + 4.0 / rho);
  return h >= 0.0 ? (h + root) / 2.0 : 2.0 / (rho * (root - h));  // h + root cancels below zero
}

bool EigenUpdate::apply(MatrixRef target, double rho, MatrixRef out) {
  if (!algebra_.eigendecompose(target, values_, workspace_)) return false;
  for (Index k = 0; k < values_.size(); ++k) {
    target.col(k) *= std::sqrt(lifted_eigenvalue(values_[k], rho));
  }
  algebra_.outer_product(target, out);
  return true;
}

}  // namespace gslope

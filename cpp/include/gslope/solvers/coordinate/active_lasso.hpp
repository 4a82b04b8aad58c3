#pragma once

#include "gslope/algebra/kernels.hpp"
#include "gslope/types.hpp"

namespace gslope {

/// minimise b'Gb / 2 - s'b + sum_a weight_a |b_a| on a column's active set. Coordinate descent
/// does most of it; an ill-conditioned G gets Newton steps on the non-zero coefficients.
class ActiveLasso {
 public:
  explicit ActiveLasso(const Kernels& kernels) : kernels_(kernels) {}

  /// Makes room for a problem. The caller then fills the Gram matrix, targets and weights.
  void resize(Index size);

  Eigen::Map<Matrix> gram() { return {gram_.data(), size_, size_}; }
  double* targets() { return residual_.data(); }
  double* weights() { return weights_.data(); }

  /// Improves the coefficients in place until no pass moves one by more than
  /// tolerance / sqrt(G_aa). False if G turns out not to be positive definite.
  [[nodiscard]] bool solve(double* coefficients, double tolerance, const Interrupt& interrupt);

 private:
  [[nodiscard]] bool newton_step(double* coefficients);
  void shuffle();
  void multiply(const double* vector);

  const Kernels& kernels_;
  Index size_ = 0;
  Vector gram_;
  std::vector<double> residual_, weights_, inverse_diagonal_, product_, factors_, change_;
  std::vector<std::int32_t> nonzero_, order_;
  std::uint64_t random_ = 1;
};

}  // namespace gslope

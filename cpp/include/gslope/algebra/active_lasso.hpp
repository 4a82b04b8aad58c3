#pragma once

#include "gslope/algebra/kernels.hpp"
#include "gslope/algebra/lined_matrix.hpp"

namespace gslope {

/// minimise b'Gb / 2 - s'b + sum_a weight_a |b_a| on a column's active set.
class Lasso {
 public:
  virtual ~Lasso() = default;

  /// Improves the coefficients in place until none is off by much more than
  /// tolerance / sqrt(G_aa), and returns b'Gb. That is infinite if G turns out not to be positive
  /// definite. The `seed` decides the order of the passes.
  virtual double solve(const double* weights, double* coefficients, double tolerance,
                       std::uint64_t seed, const Interrupt& interrupt) = 0;
};

/// Conjugate gradients solve most lassos, and coordinate descent the rest. An ill-conditioned G
/// also gets Newton steps on the non-zero coefficients. Only G and the changes are held as
/// `Scalar`, so floats add little error to that of G itself.
template <typename Scalar>
class ActiveLasso final : public Lasso {
 public:
  using Gram = Eigen::Map<MatrixOf<Scalar>, 0, Eigen::OuterStride<>>;

  explicit ActiveLasso(const StorageKernels<Scalar>& loops) : loops_(loops) {}

  /// Makes room for a problem. The caller then fills the Gram matrix and the targets.
  void resize(Index size);

  Gram gram() { return {drift() + stride_, size_, size_, Eigen::OuterStride<>(stride_)}; }
  double* targets() { return targets_.data(); }

  double solve(const double* weights, double* coefficients, double tolerance, std::uint64_t seed,
               const Interrupt& interrupt) override;

 private:
  Scalar* drift() { return buffer_.col(0); }
  void add_drift() {
    for (Index a = 0; a < size_; ++a) residual_[a] += drift()[a];
  }
  /// Returns the largest G_aa * change_a^2 of the last pass.
  double descend(const LassoView<Scalar>& view, double tolerance, std::uint64_t& random,
                 const Interrupt& interrupt);
  [[nodiscard]] bool newton_step(const double* weights, double* coefficients);
  void multiply(const double* vector);

  const StorageKernels<Scalar>& loops_;
  Index size_ = 0, stride_ = 0;
  LinedMatrix<Scalar> buffer_;  // the drift, the Gram matrix and scratch, in whole cache lines
  std::vector<double> targets_, residual_, product_, factors_, change_;
  std::vector<Scalar> inverse_diagonal_;
  Variables nonzero_, order_;
};

}  // namespace gslope

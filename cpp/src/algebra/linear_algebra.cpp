#include "gslope/algebra/linear_algebra.hpp"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <algorithm>

namespace gslope {

void mirror_upper(MatrixRef matrix) {
  constexpr Index tile = 8;  // one cache line of each column written
  const Index p = matrix.rows();
  for (Index begin = 0; begin < p; begin += tile) {
    const Index end = std::min(begin + tile, p);
    for (Index row = 0; row < end; ++row) {
      for (Index col = std::max(begin, row + 1); col < end; ++col) {
        matrix(col, row) = matrix(row, col);
      }
    }
  }
}

bool LinearAlgebra::cholesky(MatrixRef matrix) const {
  const Eigen::LLT<MatrixRef, Eigen::Upper> in_place(matrix);
  return in_place.info() == Eigen::Success && matrix.diagonal().allFinite();
}

void LinearAlgebra::invert_from_cholesky(MatrixRef factor) const {
  Matrix root = Matrix::Identity(factor.rows(), factor.cols());
  factor.triangularView<Eigen::Upper>().solveInPlace(root);
  outer_product(root, factor);
}

bool LinearAlgebra::eigendecompose(MatrixRef matrix, Vector& values,
                                   EigenWorkspace& /*workspace*/) const {
  mirror_upper(matrix);
  const Eigen::SelfAdjointEigenSolver<Matrix> solver(matrix);
  if (solver.info() != Eigen::Success) return false;
  values = solver.eigenvalues();
  matrix = solver.eigenvectors();
  return values.allFinite();
}

void LinearAlgebra::outer_product(ConstMatrixRef factor, MatrixRef out) const {
  out.triangularView<Eigen::Upper>().setZero();
  out.selfadjointView<Eigen::Upper>().rankUpdate(factor);
}

void LinearAlgebra::cross_product(ConstMatrixRef rows, MatrixRef out, bool accumulate) const {
  if (!accumulate) out.triangularView<Eigen::Upper>().setZero();
  out.selfadjointView<Eigen::Upper>().rankUpdate(rows.transpose());
}

bool LinearAlgebra::invert(MatrixRef matrix) const {
  if (!cholesky(matrix)) return false;
  invert_from_cholesky(matrix);
  mirror_upper(matrix);
  return true;
}

}  // namespace gslope

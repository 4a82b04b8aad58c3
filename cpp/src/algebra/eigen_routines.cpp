// LinearAlgebra's own routines, for when there is no LAPACK.

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>

#include "gslope/algebra/linear_algebra.hpp"

namespace gslope {

bool LinearAlgebra::eigendecompose(MatrixRef matrix, Vector& values,
                                   EigenWorkspace& /*workspace*/) const {
  mirror_upper(matrix);
  const Eigen::SelfAdjointEigenSolver<Matrix> solver(matrix);
  if (solver.info() != Eigen::Success) return false;
  values = solver.eigenvalues();
  matrix = solver.eigenvectors();
  return values.allFinite();
}

void LinearAlgebra::multiply(Form form, ConstMatrixRef a, ConstMatrixRef b, double scale,
                             double keep, MatrixRef out) const {
  if (keep == 0.0) out.setZero();
  out *= keep;
  if (form == Form::plain) {
    out.noalias() += scale * a * b.transpose();
  } else {
    out.noalias() += scale * a.transpose() * b;
  }
}

void LinearAlgebra::multiply_single(const Eigen::Ref<const Eigen::MatrixXf>& a,
                                    const Eigen::Ref<const Eigen::MatrixXf>& b,
                                    Eigen::Ref<Eigen::MatrixXf> out) const {
  out.noalias() = a.transpose() * b;
}

void LinearAlgebra::divide(Side side, Form form, ConstMatrixRef root, MatrixRef out) const {
  // Dividing on the right is dividing the transpose on the left, by the other form.
  const bool left = side == Side::left;
  Matrix columns = left ? Matrix(out) : Matrix(out.transpose());
  if (left == (form == Form::plain)) {
    root.triangularView<Eigen::Upper>().solveInPlace(columns);
  } else {
    root.transpose().triangularView<Eigen::Lower>().solveInPlace(columns);
  }
  out = left ? columns : Matrix(columns.transpose());
}

bool LinearAlgebra::cholesky_tile(MatrixRef matrix) const {
  return Eigen::LLT<MatrixRef, Eigen::Upper>(matrix).info() == Eigen::Success;
}

void LinearAlgebra::invert_tile(MatrixRef root) const {
  Matrix inverse = Matrix::Identity(root.rows(), root.cols());
  divide(Side::left, Form::plain, root, inverse);
  update_tile(Form::plain, inverse, 1.0, 0.0, root);
}

bool LinearAlgebra::invert_single_tile(Eigen::Ref<Eigen::MatrixXf> matrix) const {
  Matrix exact = matrix.cast<double>();
  const bool is_definite = invert(exact);
  matrix = exact.cast<float>();
  return is_definite;
}

void LinearAlgebra::update_tile(Form form, ConstMatrixRef factor, double scale, double keep,
                                MatrixRef out) const {
  if (keep == 0.0) out.triangularView<Eigen::Upper>().setZero();
  out.triangularView<Eigen::Upper>() *= keep;
  if (form == Form::plain) {
    out.selfadjointView<Eigen::Upper>().rankUpdate(factor, scale);
  } else {
    out.selfadjointView<Eigen::Upper>().rankUpdate(factor.transpose(), scale);
  }
}

}  // namespace gslope

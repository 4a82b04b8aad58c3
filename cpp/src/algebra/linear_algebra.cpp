#include "gslope/algebra/linear_algebra.hpp"

#include <algorithm>

#include "gslope/algebra/kernels.hpp"

namespace gslope {

namespace {

/// The upper blocks of a square matrix.
struct Halves {
  explicit Halves(MatrixRef& matrix)
      : head(matrix.rows() / 2),
        tail(matrix.rows() - head),
        first(matrix.topLeftCorner(head, head)),
        between(matrix.topRightCorner(head, tail)),
        second(matrix.bottomRightCorner(tail, tail)) {}

  Index head, tail;
  MatrixRef first, between, second;
};

template <typename Scalar>
void mirror(Eigen::Ref<MatrixOf<Scalar>> matrix, const StorageKernels<Scalar>& loops) {
  constexpr Index width = 256 / sizeof(Scalar);  // columns: four cache lines of each row
  for (Index begin = 0, p = matrix.rows(); begin < p; begin += width) {
    loops.mirror(matrix.data(), matrix.outerStride(), p, begin, std::min(begin + width, p));
  }
}

}  // namespace

void mirror_upper(MatrixRef matrix) { mirror<double>(matrix, best_kernels()); }

bool LinearAlgebra::cholesky(MatrixRef matrix) const {
  // Some builds report success on NaN.
  if (matrix.rows() <= tile_) return cholesky_tile(matrix) && matrix.diagonal().allFinite();
  Halves blocks(matrix);
  if (!cholesky(blocks.first)) return false;
  divide(Side::left, Form::transposed, blocks.first, blocks.between);
  update(Form::transposed, blocks.between, -1.0, 1.0, blocks.second);
  return cholesky(blocks.second);
}

bool LinearAlgebra::invert(MatrixRef matrix) const {
  if (!cholesky(matrix)) return false;
  invert_from_cholesky(matrix);
  mirror_upper(matrix);
  return true;
}

bool LinearAlgebra::invert(Eigen::Ref<Eigen::MatrixXf> matrix) const {
  if (matrix.rows() > tile_ || !invert_single_tile(matrix)) return false;
  mirror<float>(matrix, best_kernels().single);
  return matrix.diagonal().allFinite();
}

void LinearAlgebra::invert_from_cholesky(MatrixRef root) const {
  if (root.rows() <= tile_) {
    invert_tile(root);
    return;
  }
  Halves blocks(root);
  divide(Side::left, Form::plain, blocks.first, blocks.between);
  divide(Side::right, Form::plain, blocks.second, blocks.between);
  invert_from_cholesky(blocks.first);
  update(Form::plain, blocks.between, 1.0, 1.0, blocks.first);
  divide(Side::right, Form::transposed, blocks.second, blocks.between);
  blocks.between *= -1.0;
  invert_from_cholesky(blocks.second);
}

void LinearAlgebra::update(Form form, ConstMatrixRef factor, double scale, double keep,
                           MatrixRef out) const {
  if (out.rows() <= tile_) {
    update_tile(form, factor, scale, keep, out);
    return;
  }
  Halves blocks(out);
  const auto part = [&](Index begin, Index count) {
    return form == Form::plain ? factor.block(begin, 0, count, factor.cols())
                               : factor.block(0, begin, factor.rows(), count);
  };
  const auto first = part(0, blocks.head), second = part(blocks.head, blocks.tail);
  update(form, first, scale, keep, blocks.first);
  multiply(form, first, second, scale, keep, blocks.between);
  update(form, second, scale, keep, blocks.second);
}

}  // namespace gslope

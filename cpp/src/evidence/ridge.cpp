#include "gslope/evidence/ridge.hpp"

#include <stdexcept>

#include "gslope/algebra/kernels.hpp"

namespace gslope {
namespace {

// A mean move of the ridges, times the Gram matrix's largest eigenvalue, is about that matrix's
// relative change. Less than this is not worth a factorisation.
constexpr double least_change = 0.05;
constexpr int power_rounds = 4;  // that test needs the eigenvalue only roughly

constexpr double least_ridge = 1e-8;  // the Gram matrix is a difference that is divided by it

/// The power method, from a start that follows the columns' order and signs.
double largest_eigenvalue(const Matrix& matrix) {
  Index widest = 0;
  matrix.colwise().squaredNorm().maxCoeff(&widest);
  Vector vector = matrix.col(widest);
  for (int round = 0; round < power_rounds; ++round) vector = matrix * vector.normalized();
  return vector.norm();
}

}  // namespace

SharedRidge::SharedRidge(ConstMatrixRef sample, const LinearAlgebra& algebra)
    : sample_(sample), algebra_(algebra) {
  constexpr Index strip = strip_bytes / sizeof(float);
  rough_gram_ = LinedMatrix<float>((sample.rows() + strip - 1) / strip * strip, sample.cols());
  rough_gram_.view().setZero();
}

void SharedRidge::approach(const Vector& wanted) {
  if (ridges_.size() > 0) {
    const double move = (wanted - ridges_).cwiseAbs().mean();
    if (move * largest_eigenvalue_ < least_change) return;
  }
  ridges_ = wanted.cwiseMax(least_ridge);
  factor();
}

void SharedRidge::factor() {
  const Vector roots = ridges_.cwiseSqrt(), inverse_roots = roots.cwiseInverse();
  gram_ = roots.asDiagonal() * sample_ * roots.asDiagonal();
  gram_.diagonal().array() += 1.0;
  if (!algebra_.invert(gram_)) throw std::invalid_argument("the correlations are indefinite");
  gram_.diagonal().array() -= 1.0;
  gram_ = -1.0 * (inverse_roots.asDiagonal() * gram_ * inverse_roots.asDiagonal());
  rough_gram_.view().topRows(gram_.rows()) = gram_.cast<float>();
  diagonal_ = gram_.diagonal();
  largest_eigenvalue_ = largest_eigenvalue(gram_);
}

}  // namespace gslope

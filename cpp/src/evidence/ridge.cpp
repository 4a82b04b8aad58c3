#include "gslope/evidence/ridge.hpp"

#include <stdexcept>

namespace gslope {
namespace {

/// The power method, from a start that follows the columns' order and signs.
double largest_eigenvalue(const Matrix& matrix) {
  Index widest = 0;
  matrix.colwise().squaredNorm().maxCoeff(&widest);
  Vector vector = matrix.col(widest);
  for (int round = 0; round < 4; ++round) vector = matrix * vector.normalized();
  return vector.norm();
}

}  // namespace

void SharedRidge::approach(const Vector& wanted) {
  if (ridges_.size() > 0) {
    const double move = (wanted - ridges_).cwiseAbs().mean();
    if (move * largest_eigenvalue_ < 0.05) return;
  }
  ridges_ = wanted.cwiseMax(1e-8);
  const Vector roots = ridges_.cwiseSqrt(), inverse_roots = roots.cwiseInverse();
  gram_ = roots.asDiagonal() * sample_ * roots.asDiagonal();
  gram_.diagonal().array() += 1.0;
  if (!algebra_.invert(gram_)) throw std::invalid_argument("the correlations are indefinite");
  gram_.diagonal().array() -= 1.0;
  gram_ = -1.0 * (inverse_roots.asDiagonal() * gram_ * inverse_roots.asDiagonal());
  diagonal_ = gram_.diagonal();
  largest_eigenvalue_ = largest_eigenvalue(gram_);
}

}  // namespace gslope

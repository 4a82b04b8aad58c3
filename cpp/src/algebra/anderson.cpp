#include "gslope/algebra/anderson.hpp"

#include <Eigen/Cholesky>

#include "gslope/algebra/huge_pages.hpp"

namespace gslope {
namespace {

/// Where a column of the upper triangle starts when the columns are laid end to end.
Index packed_start(Index col) { return col * (col + 1) / 2; }

}  // namespace

bool Anderson::advance(MatrixRef image, double reach) {
  if (image_.size() == 0) {
    const Index packed = packed_start(size_);
    image_.resize(packed);
    correction_.resize(packed);
    residual_.resize(packed);
    image_steps_.resize(packed, memory_);
    residual_steps_.resize(packed, memory_);
    prefer_huge_pages(image_);
    prefer_huge_pages(image_steps_);
    prefer_huge_pages(residual_steps_);
    gram_.setZero(memory_, memory_);
  }
  record(image);
  const Index used = depth();
  ++calls_;
  if (used < 1) return false;

  Matrix system = gram_.topLeftCorner(used, used);
  system.diagonal() *= 1.0 + 1e-5;  // above the rounding of the history
  const Vector mix = system.ldlt().solve(alignment_);
  constexpr double wild = 1e4;
  if (!(mix.lpNorm<1>() < wild)) {
    calls_ = 1;
    return false;
  }
  extrapolate(image, mix.cast<float>(), reach);
  return true;
}

void Anderson::record(const MatrixRef& image) {
  const Index used = std::max<Index>(depth(), 0);
  const Index slot = used > 0 ? (calls_ - 2) % memory_ : 0;
  Vector products = Vector::Zero(used);
  alignment_.setZero(used);
  for (Index col = 0; col < size_; ++col) {
    const Index start = packed_start(col), count = col + 1;
    const auto fresh = image.col(col).head(count);
    auto known = image_.segment(start, count);
    auto correction = correction_.segment(start, count);
    if (calls_ > 0) {
      auto image_step = image_steps_.col(slot).segment(start, count);
      auto residual_step = residual_steps_.col(slot).segment(start, count);
      auto residual = residual_.segment(start, count);
      image_step = (fresh - known).cast<float>();
      if (used > 0) residual_step = image_step + correction - residual;
      residual = image_step + correction;
      for (Index k = 0; k < used; ++k) {
        const auto past = residual_steps_.col(k).segment(start, count);
        products[k] += static_cast<double>(past.dot(residual_step));
        alignment_[k] += static_cast<double>(past.dot(residual));
      }
    }
    known = fresh;
    correction.setZero();
  }
  gram_.col(slot).head(used) = products;
  gram_.row(slot).head(used) = products.transpose();
}

void Anderson::extrapolate(MatrixRef& image, Eigen::VectorXf mix, double reach) {
  if (reach < infinity) {
    const double distance = (image_steps_.leftCols(mix.size()) * mix).norm();
    if (distance > reach) mix *= static_cast<float>(reach / distance);
  }
  for (Index col = 0; col < size_; ++col) {
    const Index start = packed_start(col), count = col + 1;
    auto correction = correction_.segment(start, count);
    for (Index k = 0; k < mix.size(); ++k) {
      correction += mix[k] * image_steps_.col(k).segment(start, count);
    }
    image.col(col).head(count) -= correction.cast<double>();
  }
}

void Anderson::retreat(MatrixRef image) {
  for (Index col = 0; col < size_; ++col) {
    image.col(col).head(col + 1) = image_.segment(packed_start(col), col + 1);
  }
  reset();
}

}  // namespace gslope

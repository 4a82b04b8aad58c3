#include "gslope/algebra/anderson.hpp"

#include <Eigen/Cholesky>

#include "gslope/algebra/huge_pages.hpp"

namespace gslope {
namespace {

constexpr double regularisation = 1e-5;  // above the rounding of the history
constexpr double wild = 1e4;             // a larger mix would magnify that rounding into the step

// A thread's task must be large enough to be worth waking it.
constexpr Index entries_per_task = 400'000, fewest_columns_per_task = 32;

/// Where a column of the upper triangle starts when the columns are laid end to end.
Index packed_start(Index col) { return col * (col + 1) / 2; }

}  // namespace

template <typename Scalar>
bool Anderson<Scalar>::advance(Image image, double reach) {
  if (image_.size() == 0) {
    const Index packed = packed_start(size_);
    image_.resize(packed);
    residual_.resize(packed);
    image_steps_.resize(packed, memory_);
    residual_steps_.resize(packed, memory_);
    prefer_huge_pages(image_);
    prefer_huge_pages(residual_);
    prefer_huge_pages(image_steps_);
    prefer_huge_pages(residual_steps_);
    gram_.setZero(memory_, memory_);
  }
  record(image);
  mix_.resize(0);
  const Index used = depth();
  ++calls_;
  if (used < 1) return false;

  Matrix system = gram_.topLeftCorner(used, used);
  system.diagonal() *= 1.0 + regularisation;
  const Vector mix = system.ldlt().solve(alignment_);
  if (!(mix.lpNorm<1>() < wild)) {
    calls_ = 1;
    return false;
  }
  extrapolate(image, mix.cast<float>(), reach);
  return true;
}

template <typename Scalar>
void Anderson<Scalar>::record(const Image& image) {
  const Index used = std::max<Index>(depth(), 0);
  const Index slot = used > 0 ? (calls_ - 2) % memory_ : 0;
  Matrix products(2 * used, size_);
  for_columns([&](Index col) {
    const Index start = packed_start(col), count = col + 1;
    const auto fresh = image.col(col).head(count);
    auto known = image_.segment(start, count);
    if (calls_ > 0) {
      auto image_step = image_steps_.col(slot).segment(start, count);
      auto residual_step = residual_steps_.col(slot).segment(start, count);
      auto residual = residual_.segment(start, count);
      if (used > 0) residual_step = -residual;
      residual = (fresh - known).template cast<float>();
      for (Index k = 0; k < mix_.size(); ++k) {
        residual += mix_[k] * image_steps_.col(k).segment(start, count);
      }
      image_step = (fresh - known).template cast<float>();
      if (used > 0) residual_step += residual;
      for (Index k = 0; k < used; ++k) {
        const auto past = residual_steps_.col(k).segment(start, count);
        products(k, col) = past.dot(residual_step);
        products(used + k, col) = past.dot(residual);
      }
    }
    known = fresh;
  });
  const Vector sums = products.rowwise().sum();
  gram_.col(slot).head(used) = sums.head(used);
  gram_.row(slot).head(used) = sums.head(used).transpose();
  alignment_ = sums.tail(used);
}

template <typename Scalar>
void Anderson<Scalar>::extrapolate(Image& image, Eigen::VectorXf mix, double reach) {
  if (reach < infinity) {
    const double distance = (image_steps_.leftCols(mix.size()) * mix).norm();
    if (distance > reach) mix *= static_cast<float>(reach / distance);
  }
  mix_ = std::move(mix);
  for_columns([&](Index col) {
    const Index start = packed_start(col), count = col + 1;
    Eigen::VectorXf correction = mix_[0] * image_steps_.col(0).segment(start, count);
    for (Index k = 1; k < mix_.size(); ++k) {
      correction += mix_[k] * image_steps_.col(k).segment(start, count);
    }
    image.col(col).head(count) -= correction.template cast<Scalar>();
  });
}

template <typename Scalar>
void Anderson<Scalar>::for_columns(const std::function<void(Index)>& task) {
  const Index width = std::max(fewest_columns_per_task, entries_per_task / size_);
  team_.share(size_, width, [&](Index begin, Index end, int) {
    for (Index col = begin; col < end; ++col) task(col);
  });
}

template <typename Scalar>
void Anderson<Scalar>::retreat(Image image) {
  for (Index col = 0; col < size_; ++col) {
    image.col(col).head(col + 1) = image_.segment(packed_start(col), col + 1);
  }
  reset();
}

template class Anderson<float>;
template class Anderson<double>;

}  // namespace gslope

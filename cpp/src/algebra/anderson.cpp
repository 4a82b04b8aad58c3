#include "gslope/algebra/anderson.hpp"

#include <Eigen/Cholesky>
#include <numeric>

#include "gslope/algebra/huge_pages.hpp"
#include "gslope/algebra/kernels.hpp"

namespace gslope {
namespace {

constexpr double regularisation = 1e-5;  // above the rounding of the history
constexpr double wild = 1e4;             // a larger mix would magnify that rounding into the step

}  // namespace

template <typename Scalar>
Anderson<Scalar>::Anderson(Index size, Index memory, Index spacing, Team& team)
    : size_(size),
      memory_(memory),
      spacing_(spacing),
      team_(team),
      image_(triangle_size(size)),
      residual_(spacing * triangle_size(size / spacing)),
      image_steps_(image_.size(), memory),
      residual_steps_(residual_.size(), memory),
      gram_(Matrix::Zero(memory, memory)) {
  prefer_huge_pages(image_);
  prefer_huge_pages(residual_);
  prefer_huge_pages(image_steps_);
  prefer_huge_pages(residual_steps_);
}

template <typename Scalar>
bool Anderson<Scalar>::advance(Image image, double reach) {
  if (calls_ > 0) judge(image);
  mix_ = best_mix(reach);
  move(image);
  const bool is_wild = depth() > 0 && mix_.size() == 0;
  calls_ = is_wild ? 1 : calls_ + 1;
  return mix_.size() > 0;
}

/// Records the step in the columns that have a say, and its products with the earlier steps.
template <typename Scalar>
void Anderson<Scalar>::judge(const Image& image) {
  const Index used = depth(), judges = size_ / spacing_;
  Matrix products(2 * used, judges);
  team_.share(judges, columns_per_task(size_), [&](Index begin, Index end, int) {
    for (Index number = begin; number < end; ++number) {
      const Index count = spacing_ * (number + 1), start = triangle_size(count - 1);
      const Index own_start = spacing_ * triangle_size(number);
      const auto step =
          (image.col(count - 1).head(count) - image_.segment(start, count)).template cast<float>();
      auto residual_step = residual_steps_.col(slot()).segment(own_start, count);
      auto residual = residual_.segment(own_start, count);
      if (used > 0) residual_step = -residual;
      residual = step;
      for (Index k = 0; k < mix_.size(); ++k) {
        residual += mix_[k] * image_steps_.col(k).segment(start, count);
      }
      image_steps_.col(slot()).segment(start, count) = step;
      if (used > 0) residual_step += residual;
      for (Index k = 0; k < used; ++k) {
        const auto past = residual_steps_.col(k).segment(own_start, count);
        products(k, number) = past.dot(residual_step);
        products(used + k, number) = past.dot(residual);
      }
    }
  });
  const Vector sums = products.rowwise().sum();
  gram_.col(slot()).head(used) = sums.head(used);
  gram_.row(slot()).head(used) = sums.head(used).transpose();
  alignment_ = sums.tail(used);
}

/// Empty if there is no history, or it asks for a wild step.
template <typename Scalar>
Eigen::VectorXf Anderson<Scalar>::best_mix(double reach) const {
  if (depth() < 1) return {};
  Matrix system = gram_.topLeftCorner(depth(), depth());
  system.diagonal() *= 1.0 + regularisation;
  const Vector exact = system.ldlt().solve(alignment_);
  if (!(exact.lpNorm<1>() < wild)) return {};
  Eigen::VectorXf mix = exact.cast<float>();
  if (reach == infinity) return mix;
  const double distance = (image_steps_.leftCols(mix.size()) * mix).norm();
  return distance > reach ? mix * static_cast<float>(reach / distance) : mix;
}

/// The one pass over all columns: it records the rest of the step, and extrapolates.
template <typename Scalar>
void Anderson<Scalar>::move(Image& image) {
  Variables steps(mix_.size());
  std::iota(steps.begin(), steps.end(), 0);
  team_.share(size_, columns_per_task(size_), [&](Index begin, Index end, int) {
    Eigen::VectorXf corrections(end);
    for (Index col = begin; col < end; ++col) {
      const Index start = triangle_size(col), count = col + 1;
      auto fresh = image.col(col).head(count);
      auto known = image_.segment(start, count);
      if (depth() > 0 && count % spacing_ != 0) {
        image_steps_.col(slot()).segment(start, count) = (fresh - known).template cast<float>();
      }
      known = fresh;
      if (mix_.size() == 0) continue;
      auto correction = corrections.head(count);
      best_kernels().single.combine(image_steps_.data() + start, image_steps_.rows(), count,
                                    steps.data(), mix_.data(), mix_.size(), correction.data());
      fresh -= correction.template cast<Scalar>();
    }
  });
}

template <typename Scalar>
void Anderson<Scalar>::retreat(Image image) {
  for (Index col = 0; col < size_; ++col) {
    image.col(col).head(col + 1) = image_.segment(triangle_size(col), col + 1);
  }
  reset();
}

template class Anderson<float>;
template class Anderson<double>;

}  // namespace gslope

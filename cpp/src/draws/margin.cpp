#include "gslope/draws/margin.hpp"

#include <algorithm>
#include <utility>

#include "gslope/algebra/kernels.hpp"

namespace gslope {
namespace {

constexpr auto unbounded = static_cast<float>(infinity);

Eigen::ArrayXf normal_quantiles(const Eigen::ArrayXf& shares) {
  const Index count = shares.size();
  const Eigen::ArrayXf zero = Eigen::ArrayXf::Zero(count), one = zero + 1.0F;
  const Eigen::ArrayXf low = zero - unbounded, high = zero + unbounded;
  Eigen::ArrayXf quantiles(count);
  best_kernels().draw_within(zero.data(), one.data(), low.data(), high.data(), shares.data(), count,
                             quantiles.data());
  return quantiles;
}

float interpolated(const Eigen::ArrayXf& quantiles, float normal) {
  const auto steps = static_cast<float>(quantiles.size() - 1);
  const float place = std::clamp((normal / Margin::reach + 1.0F) / 2.0F, 0.0F, 1.0F) * steps;
  const Index below = std::min(static_cast<Index>(place), quantiles.size() - 2);
  const float rise = quantiles[below + 1] - quantiles[below];
  return quantiles[below] + (place - static_cast<float>(below)) * rise;
}

}  // namespace

Margin::Margin(Eigen::ArrayXi counts, Eigen::ArrayXf quantiles)
    : counts_(std::move(counts)),
      quantiles_(std::move(quantiles)),
      lows_(Eigen::ArrayXf::Constant(counts_.size() + 1, -unbounded)),
      highs_(-lows_) {
  cut(counts_);
}

void Margin::recut(const Eigen::ArrayXf& filled) {
  Eigen::ArrayXi counts = counts_;
  for (const float value : filled) {
    // A binary search without branches, which would go either way at random.
    Index level = 0;
    for (Index left = counts.size(); left > 1; left -= left / 2) {
      level += left / 2 * static_cast<Index>(lows_[level + left / 2] < value);
    }
    ++counts[level];
  }
  cut(counts);
}

void Margin::bound(const std::int32_t* levels, Index count, float* low, float* high) const {
  best_kernels().single.pick(lows_.data(), levels, count, low);
  best_kernels().single.pick(highs_.data(), levels, count, high);
}

void Margin::cut(const Eigen::ArrayXi& counts) {
  const Index cuts = counts.size() - 1;
  const auto total = static_cast<float>(counts.sum());
  Eigen::ArrayXf shares(cuts);
  for (Index level = 0, below = 0; level < cuts; ++level) {
    below += counts[level];
    shares[level] = static_cast<float>(below) / total;
  }
  highs_.head(cuts) = normal_quantiles(shares);
  if (quantiles_.size() > 1) {
    for (float& high : highs_.head(cuts)) high = interpolated(quantiles_, high);
  }
  lows_.segment(1, cuts) = highs_.head(cuts);
}

}  // namespace gslope

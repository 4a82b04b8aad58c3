#include "gslope/permutations/partials.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "gslope/algebra/kernels.hpp"
#include "gslope/algebra/linear_algebra.hpp"

namespace gslope {
namespace {

// Times the basis's largest coefficient, the least variance that single precision gets to 0.1%.
constexpr double least_rounded = 1e-3;
// Of a node's variance, the least that a column which is no neighbour leaves, for the same reason.
constexpr double least_left = 1e-3;

Index most_of(const std::vector<Variables>& neighbours) {
  Index most = 1;
  for (const Variables& each : neighbours) most = std::max(most, length(each));
  return most;
}

}  // namespace

void check_neighbours(const std::vector<Variables>& neighbours, Index p) {
  bool fits = p > 1 && length(neighbours) == p;
  for (const Variables& near : neighbours) {
    for (const std::int32_t node : near) fits = fits && node >= 0 && node < p;
  }
  if (!fits) throw std::invalid_argument("the neighbours must be among the rows' variables");
}

Partials::Partials(const std::vector<Variables>& neighbours)
    : neighbours_(neighbours),
      p_(length(neighbours)),
      correlation_(LinedMatrix<float>::whole_lines(p_), p_),
      rounded_(correlation_.rows(), p_),
      basis_(most_of(neighbours)),
      unexplained_(correlation_.rows()),
      fitted_(correlation_.rows()),
      picked_(most_of(neighbours)),
      inverse_diagonal_(picked_.size()),
      slopes_(picked_.size()),
      rounded_basis_(picked_.size(), picked_.size() + basis_block),
      ones_(Eigen::ArrayXf::Ones(rounded_basis_.cols())),
      explained_(rounded_.rows()),
      covariances_(p_, p_),
      variances_(p_, p_),
      inverse_noises_(p_, p_),
      estimate_(triangle_size(p_ - 1)),
      information_(estimate_.size()) {
  correlation_.view().setZero();
}

void Partials::estimate_from(const Matrix& products) {
  rows_ = products(p_, p_);
  correlate(products);
  for (Index node = 0; node < p_; ++node) regress(node);
  join_views();
}

void Partials::correlate(const Matrix& products) {
  const auto sums = products.col(p_).head(p_).array();
  const Eigen::ArrayXd squares = products.diagonal().head(p_).array() - sums.square() / rows_;
  const Eigen::ArrayXd scales = (squares > vanishing_variance * rows_).select(squares.rsqrt(), 0.0);
  for (Index col = 0; col < p_; ++col) {
    Eigen::ArrayXd::Map(correlation_.col(col), col) =
        (products.col(col).head(col).array() - sums.head(col) * (sums[col] / rows_)) *
        scales.head(col) * scales[col];
    correlation_.col(col)[col] = 1.0;
  }
  mirror_upper(correlation_.view().topRows(p_));
  rounded_.view() = correlation_.view().cast<float>();
}

void Partials::regress(Index node) {
  const Kernels& kernels = best_kernels();
  const Variables& near = neighbours_[node];
  const Index count = length(near);
  basis_.build(correlation_, near);
  const auto basis = basis_.coefficients();
  auto slopes = slopes_.head(count), inverse_diagonal = inverse_diagonal_.head(count);
  kernels.pick(correlation_.col(node), near.data(), count, picked_.data());
  slopes.setZero();
  inverse_diagonal.setZero();
  for (Index k = 0; k < count; ++k) {
    const auto own = basis.col(k).head(k + 1);
    slopes.head(k + 1) += own.dot(picked_.head(k + 1)) * own;
    inverse_diagonal.head(k + 1) += own.cwiseAbs2();
  }
  kernels.combine(correlation_.col(0), correlation_.stride(), fitted_.size(), near.data(),
                  slopes.data(), count, fitted_.data());
  find_unexplained(near, node);

  const double freedom = std::max(rows_ - static_cast<double>(count) - 1.0, 2.0);
  const double left = std::max(1.0 - fitted_[node], vanishing_variance);
  covariances_.col(node) =
      (freedom - 1.0) * (correlation_.view().col(node).head(p_).array() - fitted_.head(p_));
  variances_.col(node) = (freedom - 1.0) * unexplained_.head(p_);
  kernels.inverse_residuals((freedom - 1.0) * left, &covariances_(0, node), &variances_(0, node),
                            least_left, p_, &inverse_noises_(0, node));
  inverse_noises_.col(node) *= (freedom - 1.0) / std::sqrt(rows_);
  const double inverse_noise = std::sqrt(freedom / (rows_ * left));
  for (Index k = 0; k < count; ++k) {
    const double variance =
        inverse_diagonal[k] > 0.0 ? 1 / inverse_diagonal[k] : vanishing_variance;
    variances_(near[k], node) = freedom * variance;
    covariances_(near[k], node) = freedom * variance * slopes[k];
    inverse_noises_(near[k], node) = inverse_noise;
  }
}

// Of every column's variance, by these neighbours. The node and they themselves get a stand-in.
void Partials::find_unexplained(const Variables& near, Index node) {
  const Index count = length(near);
  const auto basis = basis_.coefficients();
  if (count == p_ - 1) {
    unexplained_.setOnes();
    return;
  }
  rounded_basis_.topLeftCorner(count, count) = basis.cast<float>();
  rounded_basis_.middleCols(count, basis_block).setZero();
  best_kernels().explained(rounded_.col(0), rounded_.stride(), rounded_.rows(), near.data(),
                           rounded_basis_.data(), rounded_basis_.rows(), ones_.data(), count,
                           explained_.data());
  unexplained_ = (1.0F - explained_).cast<double>();
  unexplained_[node] = 1.0;
  for (const std::int32_t col : near) unexplained_[col] = 1.0;
  const double least = count > 0 ? least_rounded * basis.diagonal().maxCoeff() : 0.0;
  if (unexplained_.minCoeff() > least) return;
  for (Index col = 0; col < p_; ++col) {
    if (unexplained_[col] > least) continue;
    best_kernels().pick(correlation_.col(col), near.data(), count, picked_.data());
    const double explained = basis.transpose().lazyProduct(picked_.head(count)).squaredNorm();
    unexplained_[col] = std::max(1.0 - explained, vanishing_variance);
  }
}

// The two views of a pair are weighted by their information. They rest on nearly the same products
// of residuals, so together they have only the mean of it. That is for a slope,
// and a correlation is steadier still as it nears one.
void Partials::join_views() {
  for (Index col = 1, pair = 0; col < p_; ++col) {
    for (Index row = 0; row < col; ++row, ++pair) {
      const double own = inverse_noises_(row, col), theirs = inverse_noises_(col, row);
      const double total =
          variances_(row, col) * theirs * theirs + variances_(col, row) * own * own;
      estimate_[pair] = (covariances_(row, col) + covariances_(col, row)) * own * theirs / total;
      information_[pair] = total / 2 * fisher_slope(estimate_[pair]);
    }
  }
}

}  // namespace gslope

#include "gslope/permutations/partials.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "gslope/algebra/kernels.hpp"
#include "gslope/algebra/linear_algebra.hpp"

namespace gslope {
namespace {

// A variance below this share is rounding. Shuffled labels can leave a rare value out of a group,
// and so make a column constant there, or a copy of another.
constexpr double vanishing = 1e-10;

Index in_lines(Index size) { return LinedMatrix<double>::whole_lines(size); }

}  // namespace

Partials::Partials(const std::vector<Variables>& neighbours)
    : neighbours_(neighbours),
      p_(length(neighbours)),
      padded_(in_lines(p_)),
      correlation_(padded_, p_),
      covariances_(p_, p_),
      variances_(p_, p_),
      inverse_noise_(p_),
      estimate_(triangle_size(p_ - 1)),
      information_(estimate_.size()) {
  Index most = 1;
  for (const Variables& each : neighbours) most = std::max(most, length(each));
  basis_ = LinedMatrix<double>(padded_ + in_lines(most), most);
  counting_.resize(most);
  std::iota(counting_.begin(), counting_.end(), 0);
  factors_.resize(most);
  explained_.resize(basis_.rows());
  fitted_.resize(basis_.rows());
  correlation_.view().setZero();
}

void Partials::estimate_from(const Matrix& products) {
  correlate(products);
  for (Index node = 0; node < p_; ++node) regress(node, products(p_, p_));
  join_views();
}

void Partials::correlate(const Matrix& products) {
  const auto sums = products.col(p_).head(p_).array();
  const double rows = products(p_, p_);
  const Eigen::ArrayXd squares = products.diagonal().head(p_).array() - sums.square() / rows;
  const Eigen::ArrayXd scales = (squares > vanishing * rows).select(squares.rsqrt(), 0.0);
  for (Index col = 0; col < p_; ++col) {
    Eigen::ArrayXd::Map(correlation_.col(col), col) =
        (products.col(col).head(col).array() - sums.head(col) * (sums[col] / rows)) *
        scales.head(col) * scales[col];
    correlation_.col(col)[col] = 1.0;
  }
  mirror_upper(correlation_.view().topRows(p_));
}

// Gram and Schmidt's process makes the neighbours orthonormal. A column of the basis holds one such
// variable's covariance with every column, and below that its coefficients in the neighbours.
void Partials::regress(Index node, double rows) {
  const Kernels& kernels = best_kernels();
  const Variables& near = neighbours_[node];
  const Index count = length(near), height = padded_ + in_lines(count);
  auto basis = basis_.view().topRows(height);
  explained_.setZero();
  for (Index k = 0; k < count; ++k) {
    const double left = 1.0 - explained_[near[k]];
    const double scale = left > vanishing ? 1.0 / std::sqrt(left) : 0.0;
    factors_.head(k) = -scale * basis.row(near[k]).head(k);
    basis.col(k).head(padded_) = scale * correlation_.view().col(near[k]);
    basis.col(k).tail(height - padded_).setZero();
    basis(padded_ + k, k) = scale;
    const Index used = padded_ + in_lines(k + 1);
    kernels.add_combination(basis.data(), basis_.stride(), used, counting_.data(), factors_.data(),
                            k, basis_.col(k));
    explained_.head(used) += basis.col(k).head(used).cwiseAbs2();
  }
  factors_.head(count) = basis.row(node).head(count);
  kernels.combine(basis.data(), basis_.stride(), height, counting_.data(), factors_.data(), count,
                  fitted_.data());
  const double freedom = std::max(rows - static_cast<double>(count) - 1.0, 1.0);
  covariances_.col(node) = freedom * (correlation_.view().col(node).head(p_) - fitted_.head(p_));
  variances_.col(node) = freedom * (1.0 - explained_.head(p_).array()).max(vanishing);
  inverse_noise_[node] = freedom / std::sqrt(variances_(node, node) * rows);
  // For a neighbour, only the other neighbours are taken out.
  for (Index k = 0; k < count; ++k) {
    if (explained_[padded_ + k] == 0.0) continue;
    variances_(near[k], node) = freedom / explained_[padded_ + k];
    covariances_(near[k], node) = variances_(near[k], node) * fitted_[padded_ + k];
  }
}

// The two views of a pair are weighted by their information. They rest on nearly the same products
// of residuals, so together they have only the mean of it.
void Partials::join_views() {
  const auto inverse = inverse_noise_.array();
  for (Index col = 1; col < p_; ++col) {
    auto information = information_.segment(triangle_size(col - 1), col);
    const auto own = [col](const Matrix& views) { return views.col(col).head(col).array(); };
    const auto theirs = [col](const Matrix& views) {
      return views.row(col).head(col).transpose().array();
    };
    information = 0.5 * (own(variances_) * inverse.head(col).square() +
                         theirs(variances_) * (inverse[col] * inverse[col]));
    estimate_.segment(triangle_size(col - 1), col) = (own(covariances_) + theirs(covariances_)) *
                                                     inverse.head(col) * (0.5 * inverse[col]) /
                                                     information;
  }
}

}  // namespace gslope

#include "gslope/evidence/regression.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "gslope/algebra/kernels.hpp"

namespace gslope {
namespace {

// Both are differences that are then divided by, and collinear columns can round them to nothing.
constexpr double least_norm = 1e-12, least_own_share = 1e-9;

// Of a column's variance. Sites are divided by it, so a perfect fit must not bring it to zero.
constexpr double least_noise_variance = 1e-6;

}  // namespace

double NodeRegression::run(Index node, const Vector& noise, const Effort& effort, View* views,
                           float* ridges) {
  const Index p = noise.size();
  choose_candidates(node, noise, effort, views, ridges);
  norms_.resize(p);
  for (Index other = 0; other < p && !effort.all_precisions; ++other) {
    const double known = views[other].precision * noise[other] * noise[other] / n_;
    norms_[other] = known / (1.0 + variances_[other] * known);
  }
  factor_update();
  find_products();
  if (effort.all_precisions) find_all_norms();

  for (Index other = 0; other < p; ++other) {
    const double norm = std::max(norms_[other], least_norm), scale = noise[other];
    const double own_share = std::max(1.0 - variances_[other] * norm, least_own_share);
    views[other].estimate = (means_[other] + products_[other] / norm) * scale / noise[node];
    views[other].precision = n_ * norm / (own_share * scale * scale);
  }
  // The residual sum of squares over the degrees of freedom that the priors leave.
  const double squares = products_[node] - ((means_ + variances_ * products_) * products_).sum();
  const double freedom = std::max(n_ - (variances_ * norms_).sum(), 1.0);
  return std::sqrt(std::clamp(squares * n_ / freedom, least_noise_variance, 1.0));
}

void NodeRegression::choose_candidates(Index node, const Vector& noise, const Effort& effort,
                                       const View* views, float* ridges) {
  const Vector& shared = shared_.ridges();
  const Index p = shared.size();
  variances_ = shared;
  means_.setZero(p);
  importance_.resize(p);
  candidates_.assign(1, node);
  for (std::int32_t other = 0; other < p; ++other) {
    const double unit = n_ / (noise[other] * noise[other]), mean = views[other].site_mean;
    const double own = unit * views[other].site_variance;
    ridges[other] = static_cast<float>(own);
    importance_[other] = (own + unit * mean * mean - shared[other]) * noise[other] * noise[other];
    if (importance_[other] > effort.faintest && other != node) candidates_.push_back(other);
  }
  const auto begin = candidates_.begin() + 1;
  const Index most = effort.most_candidates;
  double least = effort.faintest;
  if (width() > most + 1) {
    std::nth_element(begin, begin + most, candidates_.end(),
                     [this](auto a, auto b) { return importance_[a] > importance_[b]; });
    least = importance_[begin[most]];
    candidates_.resize(most + 1);
  }
  // A candidate fades in, since a jump would keep the iteration from settling.
  for (Index a = 1; a < width(); ++a) {
    const Index other = candidates_[a];
    const double share = std::min(importance_[other] / least - 1.0, 1.0);
    const double excess = share * (ridges[other] - shared[other]);
    variances_[other] += excess;
    means_[other] = share * views[other].site_mean * noise[node] / noise[other];
    ridges[other] -= static_cast<float>(excess);
  }
  variances_[node] = 0.0;
  ridges[node] = static_cast<float>(shared[node]);
}

// The node's own prior is narrower than the ridge, so the update is not definite and has no
// Cholesky factor. This also finds the candidates' norms.
void NodeRegression::factor_update() {
  counting_.resize(width());
  std::iota(counting_.begin(), counting_.end(), 0);
  root_.resize(width(), width());
  block_.resize(width(), width());
  inverse_pivots_.resize(width());
  Eigen::ArrayXd norms = shared_.diagonal()(candidates_);
  for (Index a = 0; a < width(); ++a) {
    const Index variable = candidates_[a];
    root_.col(a).head(a) = block_.row(a).head(a).transpose().cwiseProduct(inverse_pivots_.head(a));
    best_kernels().combine(block_.data(), width(), width(), counting_.data(), &root_(0, a), a,
                           &block_(0, a));
    block_.col(a) = shared_.gram().col(variable)(candidates_) - block_.col(a);
    const double excess = variances_[variable] - shared_.ridges()[variable];
    inverse_pivots_[a] = excess / (1.0 + excess * block_(a, a));
    norms -= inverse_pivots_[a] * block_.col(a).array().square();
  }
  norms_(candidates_) = norms;
}

void NodeRegression::find_products() {
  Vector residual = -means_(candidates_);  // as a combination of the candidates
  residual[0] = 1.0;
  Vector explained = inverse_pivots_.cwiseProduct(block_.transpose() * residual);
  for (Index a = width() - 1; a > 0; --a) explained.head(a) -= explained[a] * root_.col(a).head(a);
  residual -= explained;
  const Index p = norms_.size();
  products_.resize(p);
  best_kernels().combine(shared_.gram().data(), p, p, candidates_.data(), residual.data(), width(),
                         products_.data());
}

void NodeRegression::find_all_norms() {
  constexpr Index height = 96;  // rows whose block stays in the fastest caches
  block_.resize(height, width());
  norms_ = shared_.diagonal();
  for (Index first = 0; first < norms_.size(); first += height) {
    const Index rows = std::min(height, norms_.size() - first);
    for (Index a = 0; a < width(); ++a) {
      auto column = block_.col(a).head(rows);
      best_kernels().combine(block_.data(), height, rows, counting_.data(), &root_(0, a), a,
                             column.data());
      column = shared_.gram().col(candidates_[a]).segment(first, rows) - column;
      norms_.segment(first, rows) -= inverse_pivots_[a] * column.array().square();
    }
  }
}

}  // namespace gslope

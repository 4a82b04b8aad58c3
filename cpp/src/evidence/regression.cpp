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

// Rows are divided by it, and are in proportion to it, so any that is not zero will do.
constexpr double least_excess = 1e-30;

using Lined = LinedMatrix<double>;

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
  find_upper_block();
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
    std::nth_element(begin, begin + most, candidates_.end(), [this](auto a, auto b) {
      return importance_[a] != importance_[b] ? importance_[a] > importance_[b] : a < b;
    });
    least = importance_[begin[most]];
    candidates_.resize(most + 1);
  }
  std::sort(candidates_.begin() + 1, candidates_.end());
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
// Cholesky factor.
void NodeRegression::factor_update() {
  const Index k = width();
  if (lower_.cols() < k) {
    counting_.resize(k);
    std::iota(counting_.begin(), counting_.end(), 0);
    root_.resize(k, k);
    lower_ = Lined(Lined::whole_lines(k), k);
    upper_ = Lined(Lined::whole_lines(k), k);
  }
  excesses_ = variances_(candidates_).matrix() - shared_.ridges()(candidates_);
  inverse_pivots_.resize(k);
  const Kernels& kernels = best_kernels();
  const Index p = norms_.size();
  const bool reads_most_lines = 2 * k * Lined::per_line > p;
  for (Index a = 0; a < k; ++a) {
    const Index top = a - a % Lined::per_line, rows = Lined::whole_lines(k - top);
    double* column = lower_.col(a);
    if (reads_most_lines && a + 1 < k) {
      const Index next = candidates_[a + 1];
      kernels.prefetch(&shared_.gram()(next, next), p - next);
    }
    kernels.pick(shared_.gram().col(candidates_[a]).data(), candidates_.data() + top, k - top,
                 column + top);
    std::fill(column + k, column + top + rows, 0.0);
    for (Index b = 0; b < a; ++b) root_(b, a) = -lower_.col(b)[a] * inverse_pivots_[b];
    kernels.add_combination(lower_.col(0) + top, lower_.stride(), rows, counting_.data(),
                            &root_(0, a), a, column + top);
    if (std::abs(excesses_[a]) < least_excess) excesses_[a] = least_excess;
    inverse_pivots_[a] = excesses_[a] / (1.0 + excesses_[a] * column[a]);
  }
}

// This also finds the candidates' norms.
void NodeRegression::find_upper_block() {
  constexpr Index height = strip_bytes / sizeof(double);
  const Index k = width();
  Eigen::ArrayXd later = Eigen::ArrayXd::Zero(k);
  for (Index top = 0; top < k; top += height) {
    const Index rows = std::min(height, Lined::whole_lines(k - top));
    for (Index a = top; a < k; ++a) {
      double* column = upper_.col(a) + top;
      best_kernels().combine(upper_.col(top) + top, upper_.stride(), rows, counting_.data(),
                             &root_(top, a), a - top, column);
      const Index above = std::min(rows, a - top);
      later.segment(top, above) += inverse_pivots_[a] * Eigen::ArrayXd::Map(column, above).square();
      if (above < rows) column[above] = 1.0;
    }
  }
  const Eigen::ArrayXd own = lower_.view().diagonal().head(k);
  norms_(candidates_) = own / (1.0 + excesses_.array() * own) - later / excesses_.array().square();
}

void NodeRegression::find_products() {
  const Index k = width();
  Vector residual = -means_(candidates_);  // as a combination of the candidates
  residual[0] = 1.0;
  const Vector relative = residual.cwiseQuotient(excesses_);
  Vector explained(k);
  for (Index a = 0; a < k; ++a) {
    explained[a] =
        inverse_pivots_[a] * (lower_.view().col(a).segment(a, k - a).dot(residual.tail(k - a)) -
                              upper_.view().col(a).head(a).dot(relative.head(a)));
  }
  for (Index a = width() - 1; a > 0; --a) explained.head(a) += explained[a] * root_.col(a).head(a);
  residual -= explained;
  const LinedMatrix<float>& gram = shared_.rough_gram();
  const Eigen::VectorXf factors = residual.cast<float>();
  rough_products_.resize(gram.rows());
  best_kernels().single.combine(gram.col(0), gram.stride(), gram.rows(), candidates_.data(),
                                factors.data(), k, rough_products_.data());
  products_ = rough_products_.head(gram.cols()).cast<double>();
  products_(candidates_) = explained.cwiseQuotient(excesses_);
}

// These are kept for several steps, so single precision is more than enough.
void NodeRegression::find_all_norms() {
  constexpr Index height = strip_bytes / sizeof(float);
  constexpr double rounding = 1e-6;  // of a norm, below which the difference would be noise
  using Strip = Eigen::Array<float, height, 1>;
  const Index k = width(), p = norms_.size();
  const Eigen::ArrayXd exact = norms_(candidates_);
  rough_root_.resize(k, k);
  rough_root_.triangularView<Eigen::StrictlyUpper>() = root_.topLeftCorner(k, k).cast<float>();
  if (strip_.rows() < height * k) strip_ = LinedMatrix<float>(height * k, 1);
  for (Index top = 0; top < p; top += height) {
    const Index rows = std::min(height, p - top);
    Strip explained = Strip::Zero();
    for (Index a = 0; a < k; ++a) {
      Strip::Map(strip_.col(0) + a * height) =
          Strip::Map(shared_.rough_gram().col(candidates_[a]) + top);
    }
    for (Index a = 0; a < k; ++a) {
      Eigen::Map<Strip> column(strip_.col(0) + a * height);
      best_kernels().single.add_combination(strip_.col(0), height, height, counting_.data(),
                                            &rough_root_(0, a), a, column.data());
      explained += static_cast<float>(inverse_pivots_[a]) * column.square();
    }
    const auto whole = shared_.diagonal().segment(top, rows).array();
    norms_.segment(top, rows) = (whole - explained.head(rows).cast<double>()).max(rounding * whole);
  }
  norms_(candidates_) = exact;
}

}  // namespace gslope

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

double NodeRegression::run(Index node, const Vector& noise, const Effort& effort, PairList& list,
                           float* ridges, Residuals& residuals) {
  const Index size = list.count(node);
  const Eigen::Map<const VectorOf<std::int32_t>> members(list.members(node), size);
  View* views = list.views(node);
  noise_ = noise(members);
  shared_ridges_ = shared_.ridges()(members);
  diagonal_ = shared_.diagonal()(members);
  choose_candidates(list.own_place(node), effort, views, ridges);
  chosen_.clear();
  for (const Index place : candidates_) chosen_.push_back(members[place]);
  gram_ = shared_.block(members.data(), size, chosen_, scratch_);

  norms_.resize(size);
  for (Index other = 0; other < size && !effort.all_precisions; ++other) {
    const double known = views[other].precision * noise_[other] * noise_[other] / n_;
    norms_[other] = known / (1.0 + variances_[other] * known);
  }
  factor_update();
  find_upper_block();
  find_products();
  if (effort.all_precisions) find_all_norms();

  for (Index other = 0; other < size; ++other) {
    const double norm = std::max(norms_[other], least_norm), scale = noise_[other];
    const double own_share = std::max(1.0 - variances_[other] * norm, least_own_share);
    views[other].estimate = (means_[other] + products_[other] / norm) * scale / noise[node];
    views[other].precision = n_ * norm / (own_share * scale * scale);
  }
  // The residual sum of squares over the degrees of freedom that the priors leave.
  double squares =
      products_[candidates_[0]] - ((means_ + variances_ * products_) * products_).sum();
  double freedom = n_ - (variances_ * norms_).sum();
  if (list.unlisted() > 0) {
    const auto [unlisted_squares, unlisted_freedom] = unlisted_fit(node, effort, residuals);
    squares -= unlisted_squares;
    freedom -= unlisted_freedom;
  }
  return std::sqrt(std::clamp(squares * n_ / std::max(freedom, 1.0), least_noise_variance, 1.0));
}

void NodeRegression::choose_candidates(Index own, const Effort& effort, const View* views,
                                       float* ridges) {
  const Index size = noise_.size();
  variances_ = shared_ridges_;
  means_.setZero(size);
  importance_.resize(size);
  candidates_.assign(1, own);
  for (std::int32_t other = 0; other < size; ++other) {
    const double noise = noise_[other] * noise_[other], unit = n_ / noise;
    const double ridge = unit * views[other].site_variance, mean = views[other].site_mean;
    ridges[other] = static_cast<float>(ridge);
    importance_[other] = (ridge + unit * mean * mean - shared_ridges_[other]) * noise;
    if (importance_[other] > effort.faintest && other != own) candidates_.push_back(other);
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
    std::sort(candidates_.begin() + 1, candidates_.end());
  }
  // A candidate fades in, since a jump would keep the iteration from settling.
  for (Index a = 1; a < width(); ++a) {
    const Index other = candidates_[a];
    const double share = std::min(importance_[other] / least - 1.0, 1.0);
    const double excess = share * (ridges[other] - shared_ridges_[other]);
    variances_[other] += excess;
    means_[other] = share * views[other].site_mean * noise_[own] / noise_[other];
    ridges[other] -= static_cast<float>(excess);
  }
  variances_[own] = 0.0;
  ridges[own] = static_cast<float>(shared_ridges_[own]);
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
  excesses_ = variances_(candidates_) - shared_ridges_(candidates_);
  inverse_pivots_.resize(k);
  const Kernels& kernels = best_kernels();
  const Matrix* whole = shared_.whole();
  const bool reads_most_lines = whole != nullptr && 2 * k * Lined::per_line > whole->rows();
  for (Index a = 0; a < k; ++a) {
    const Index top = a - a % Lined::per_line, rows = Lined::whole_lines(k - top);
    double* column = lower_.col(a);
    if (reads_most_lines && a + 1 < k) {
      const Index next = chosen_[a + 1];
      kernels.prefetch(&(*whole)(next, next), whole->rows() - next);
    }
    if (whole != nullptr) {
      kernels.pick(whole->col(chosen_[a]).data(), chosen_.data() + top, k - top, column + top);
    } else {
      const float* source = gram_.matrix + gram_.columns[a] * gram_.stride;
      for (Index b = top; b < k; ++b) column[b] = source[candidates_[b]];
    }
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
  residual_ = residual.cast<float>();
  const Index size = norms_.size();
  rough_products_.resize(LinedMatrix<float>::whole_lines(size));
  best_kernels().single.combine(gram_.matrix, gram_.stride, rough_products_.size(), gram_.columns,
                                residual_.data(), k, rough_products_.data());
  products_ = rough_products_.head(size).cast<double>();
  products_(candidates_) = explained.cwiseQuotient(excesses_);
}

// These are kept for several steps, so single precision is more than enough.
void NodeRegression::find_all_norms() {
  constexpr double rounding = 1e-6;  // of a norm, below which the difference would be noise
  const Index k = width(), size = norms_.size();
  const Eigen::ArrayXd exact = norms_(candidates_);
  rough_upper_.setZero(k, k + basis_block);
  rough_upper_.leftCols(k).triangularView<Eigen::Upper>() =
      upper_.view().topLeftCorner(k, k).cast<float>();
  rough_pivots_.setZero(k + basis_block);
  rough_pivots_.head(k) = inverse_pivots_.cast<float>();
  explain(gram_, size);
  norms_ = (diagonal_ - explained_.head(size).array().cast<double>()).max(rounding * diagonal_);
  norms_(candidates_) = exact;
}

// For each row b of these columns times L^-T, finds the sum of b^2 * inverse_pivots.
void NodeRegression::explain(const ChosenColumns& columns, Index rows) {
  explained_.resize(LinedMatrix<float>::whole_lines(rows));
  best_kernels().explained(columns.matrix, columns.stride, explained_.size(), columns.columns,
                           rough_upper_.data(), rough_upper_.rows(), rough_pivots_.data(), width(),
                           explained_.data());
}

// The sums over all columns come from the basis, and those over the listed ones are taken off.
std::pair<double, double> NodeRegression::unlisted_fit(Index node, const Effort& effort,
                                                       Residuals& residuals) {
  constexpr double least_share = 1e-3, least_fit = 1e-12;  // if next to nothing is left to divide
  const LinedMatrix<float>& basis = shared_.basis();
  const Vector& weights = shared_.basis_weights();
  auto combination = residuals.combinations.col(node);
  best_kernels().single.combine(basis.col(0), basis.stride(), weights.size(), chosen_.data(),
                                residual_.data(), width(), combination.data());
  const double squares = weights.dot(combination.cast<double>().cwiseAbs2()) -
                         (shared_ridges_ * products_.square()).sum();
  const double before = std::max(shared_.fit() - (shared_ridges_ * diagonal_).sum(), least_fit);
  if (effort.all_precisions) {
    explain({basis.col(0), basis.stride(), chosen_.data()}, weights.size());
    const double after = shared_.fit() - (shared_ridges_ * norms_).sum() -
                         weights.dot(explained_.head(weights.size()).cast<double>());
    residuals.shares[node] = std::max(after / before, least_share);
  }
  return {squares, residuals.shares[node] * before};
}

}  // namespace gslope

#include "gslope/algebra/active_lasso.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>

#include "gslope/algebra/shuffle.hpp"

namespace gslope {
namespace {

/// As many as cost about what the step does, so that neither method wastes much on the other.
Index passes_per_newton_step(Index size) { return 16 + size / 2; }

constexpr int most_newton_steps = 20;  // a lasso that is unfinished goes on in the next sweep

// A Newton step that gains nothing shrinks fast, and is soon left to coordinate descent.
constexpr double shortening = 0.25;
constexpr int most_shortenings = 10;

constexpr Index fewest_for_gradients = 8;  // variables; fewer leave most of a register empty

constexpr Index long_pass = 256;  // variables; a smaller lasso ends too soon to need interrupts

}  // namespace

template <typename Scalar>
void ActiveLasso<Scalar>::resize(Index size) {
  size_ = size;
  stride_ = LinedMatrix<Scalar>::whole_lines(size);
  if (const Index needed = stride_ * (1 + size + scratch_columns); buffer_.rows() <= needed) {
    buffer_ = LinedMatrix<Scalar>(needed + needed / 2 + 1, 1);
    buffer_.view().setZero();  // the rows that only fill a line are computed with, and ignored
  }
  if (length(residual_) >= size) return;
  for (auto* buffer : {&targets_, &residual_, &factors_, &change_}) {
    buffer->resize(size);
  }
  nonzero_.resize(size);
  inverse_diagonal_.resize(size);
  order_.resize(size + 1);
}

template <typename Scalar>
void ActiveLasso<Scalar>::multiply(const double* vector) {
  Index count = 0;
  for (std::int32_t a = 0; a < size_; ++a) {
    nonzero_[count] = a;
    factors_[count] = vector[a];
    count += static_cast<Index>(vector[a] != 0.0);
  }
  product_.resize(stride_);
  loops_.combine_in_double(gram().data(), stride_, stride_, nonzero_.data(), factors_.data(), count,
                           product_.data());
}

template <typename Scalar>
double ActiveLasso<Scalar>::solve(const double* weights, double* coefficients, double tolerance,
                                  std::uint64_t seed, const Interrupt& interrupt) {
  multiply(coefficients);
  for (Index a = 0; a < size_; ++a) {
    order_[a] = static_cast<std::int32_t>(a);
    residual_[a] = targets_[a] - product_[a];
    inverse_diagonal_[a] = 1 / gram()(a, a);
  }
  if (size_ > 0) order_[size_] = 0;
  const LassoView<Scalar> view{
      size_,   stride_,      order_.data(),    gram().data(), inverse_diagonal_.data(),
      weights, coefficients, residual_.data(), drift()};
  Scalar* scratch = drift() + stride_ * (1 + size_);
  const bool is_solved =
      size_ >= fewest_for_gradients && loops_.conjugate_gradients(view, tolerance, scratch);
  if (is_solved) add_drift();
  for (int step = 0; step < most_newton_steps && !is_solved; ++step) {
    const double moved = descend(view, tolerance, seed, interrupt);
    if (moved <= tolerance * tolerance) break;
    if (!std::isfinite(moved) || !newton_step(weights, coefficients)) return infinity;
  }
  double explained = 0.0;
  for (Index a = 0; a < size_; ++a) explained += coefficients[a] * (targets_[a] - residual_[a]);
  return explained;
}

template <typename Scalar>
double ActiveLasso<Scalar>::descend(const LassoView<Scalar>& view, double tolerance,
                                    std::uint64_t& random, const Interrupt& interrupt) {
  std::fill_n(drift(), stride_, Scalar{0});
  double moved = 0.0;
  for (Index pass = 0; pass < passes_per_newton_step(size_); ++pass) {
    // Cyclic descent crawls when all variables share one strong factor, as stock returns do.
    shuffle(order_.data(), size_, random);
    moved = loops_.descend(view);
    if (moved <= tolerance * tolerance || !std::isfinite(moved)) break;
    if (size_ > long_pass) interrupt();
  }
  add_drift();
  return moved;
}

template <typename Scalar>
bool ActiveLasso<Scalar>::newton_step(const double* weights, double* coefficients) {
  std::vector<Index> support;
  for (Index a = 0; a < size_; ++a) {
    if (coefficients[a] != 0.0) support.push_back(a);
  }
  Vector descent(length(support));
  for (Index k = 0; k < length(support); ++k) {
    const Index a = support[k];
    descent[k] = residual_[a] - std::copysign(weights[a], coefficients[a]);
  }
  const Eigen::LLT<Matrix> factor(gram()(support, support).template cast<double>());
  if (factor.info() != Eigen::Success) return false;
  const Vector direction = factor.solve(descent);

  // Penalized coefficients stop at zero rather than change sign, so the step may need shortening.
  std::fill_n(change_.begin(), size_, 0.0);
  for (int shortened = 0; shortened < most_shortenings; ++shortened) {
    const double step = std::pow(shortening, shortened);
    for (Index k = 0; k < length(support); ++k) {
      const Index a = support[k];
      const bool crosses = (coefficients[a] + step * direction[k]) * coefficients[a] < 0.0;
      change_[a] = crosses && weights[a] > 0.0 ? -coefficients[a] : step * direction[k];
    }
    multiply(change_.data());
    double gain = 0.0;
    for (Index k = 0; k < length(support); ++k) {
      gain += change_[support[k]] * (descent[k] - product_[support[k]] / 2.0);
    }
    if (gain > 0.0) {
      for (Index a = 0; a < size_; ++a) {
        coefficients[a] += change_[a];
        residual_[a] -= product_[a];
      }
      break;
    }
  }
  return true;
}

template class ActiveLasso<float>;
template class ActiveLasso<double>;

}  // namespace gslope

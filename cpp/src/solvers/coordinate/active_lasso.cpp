#include "gslope/solvers/coordinate/active_lasso.hpp"

#include <Eigen/Cholesky>
#include <algorithm>
#include <cmath>

namespace gslope {
namespace {

/// As many as cost about what the step does, so that neither method wastes much on the other.
Index passes_per_newton_step(Index size) { return 16 + size / 2; }

constexpr int most_newton_steps = 20;  // a lasso that is unfinished goes on in the next sweep

// A Newton step that gains nothing shrinks fast, and is soon left to coordinate descent.
constexpr double shortening = 0.25;
constexpr int most_shortenings = 10;

constexpr Index long_pass = 256;  // variables; a smaller lasso ends too soon to need interrupts

}  // namespace

void ActiveLasso::resize(Index size) {
  size_ = size;
  if (gram_.size() < size * size) gram_.resize(size * size + size * size / 2);
  if (length(residual_) >= size) return;
  for (auto* buffer : {&residual_, &weights_, &inverse_diagonal_, &product_, &factors_, &change_}) {
    buffer->resize(size);
  }
  nonzero_.resize(size);
  order_.resize(size);
}

void ActiveLasso::multiply(const double* vector) {
  Index count = 0;
  for (std::int32_t a = 0; a < size_; ++a) {
    nonzero_[count] = a;
    factors_[count] = vector[a];
    count += static_cast<Index>(vector[a] != 0.0);
  }
  kernels_.combine(gram_.data(), size_, size_, nonzero_.data(), factors_.data(), count,
                   product_.data());
}

// Cyclic descent crawls when all variables share one strong factor, as stock returns do; a fresh
// order for each pass does not. The generator is fixed, so results repeat on every platform.
void ActiveLasso::shuffle() {
  for (Index left = size_; left > 1; --left) {
    random_ = random_ * 6364136223846793005ULL + 1442695040888963407ULL;
    std::swap(order_[left - 1],
              order_[((random_ >> 32U) * static_cast<std::uint64_t>(left)) >> 32U]);
  }
}

bool ActiveLasso::solve(double* coefficients, double tolerance, const Interrupt& interrupt) {
  multiply(coefficients);
  for (Index a = 0; a < size_; ++a) {
    order_[a] = static_cast<std::int32_t>(a);
    residual_[a] -= product_[a];
    inverse_diagonal_[a] = 1.0 / gram()(a, a);
  }
  const LassoView view{size_,           order_.data(), gram_.data(),    inverse_diagonal_.data(),
                       weights_.data(), coefficients,  residual_.data()};
  const Index passes = passes_per_newton_step(size_);
  for (int step = 0; step < most_newton_steps; ++step) {
    for (Index pass = 0; pass < passes; ++pass) {
      shuffle();
      const double moved = kernels_.descend(view);
      if (moved <= tolerance * tolerance) return true;
      if (!std::isfinite(moved)) return false;
      if (size_ > long_pass) interrupt();
    }
    if (!newton_step(coefficients)) return false;
  }
  return true;
}

bool ActiveLasso::newton_step(double* coefficients) {
  std::vector<Index> support;
  for (Index a = 0; a < size_; ++a) {
    if (coefficients[a] != 0.0) support.push_back(a);
  }
  Vector descent(length(support));
  for (Index k = 0; k < length(support); ++k) {
    const Index a = support[k];
    descent[k] = residual_[a] - std::copysign(weights_[a], coefficients[a]);
  }
  const Eigen::LLT<Matrix> factor(gram()(support, support));
  if (factor.info() != Eigen::Success) return false;
  const Vector direction = factor.solve(descent);

  // Penalized coefficients stop at zero rather than change sign, so the step may need shortening.
  std::fill_n(change_.begin(), size_, 0.0);
  for (int shortened = 0; shortened < most_shortenings; ++shortened) {
    const double step = std::pow(shortening, shortened);
    for (Index k = 0; k < length(support); ++k) {
      const Index a = support[k];
      const bool crosses = (coefficients[a] + step * direction[k]) * coefficients[a] < 0.0;
      change_[a] = crosses && weights_[a] > 0.0 ? -coefficients[a] : step * direction[k];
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

}  // namespace gslope

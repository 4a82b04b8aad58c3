#pragma once

#include "gslope/types.hpp"

namespace gslope {

/// A non-increasing, non-negative sequence. Solvers read only its head, so terms are made on
/// demand. The cache behind head() makes one object unsafe to share between threads.
class Penalty {
 public:
  static Penalty constant(double value, Index size);
  static Penalty from_values(ConstVectorRef values);

  /// Term k = 1..size is a Chebyshev series in 2 log(j) / log(size) - 1, where j is k, or
  /// size + 1 - k if `reversed`.
  static Penalty from_series(ConstVectorRef coefficients, Index size, bool reversed);

  [[nodiscard]] Index size() const { return size_; }
  [[nodiscard]] double first() const { return first_; }
  [[nodiscard]] double last() const { return last_; }
  [[nodiscard]] bool is_constant() const { return first_ == last_; }

  /// The term at a zero-based rank, or beyond either end, the nearest one.
  [[nodiscard]] double at(Index rank) const;

  /// The first `count` terms, valid until the next call.
  [[nodiscard]] const double* head(Index count) const;

 private:
  void evaluate(Index begin, Index count, double* out) const;

  Index size_ = 0;
  double first_ = 0.0;
  double last_ = 0.0;
  Vector coefficients_;
  bool reversed_ = false;
  mutable std::vector<double> known_;
};

}  // namespace gslope

#pragma once

#include "gslope/algebra/accumulator.hpp"
#include "gslope/algebra/linear_algebra.hpp"

namespace gslope {

/// The sample matrix S and a matrix W = S + U with the same diagonal, in any storage.
class DualPoint {
 public:
  virtual ~DualPoint() = default;

  [[nodiscard]] virtual const Vector& variances() const = 0;
  [[nodiscard]] virtual double sample(Index row, Index col) const = 0;
  [[nodiscard]] virtual double covariance(Index row, Index col) const = 0;

  /// Writes a column of U above the diagonal. A pair may be left out only if it is known to be
  /// within the penalty's term of its own rank.
  virtual void read_dual(Index col, Accumulator& out) const = 0;

  /// out = the sum of these columns of W times their factors. Safe to call from several threads.
  virtual void combine(const std::int32_t* columns, const double* factors, Index count,
                       Accumulator& out) const = 0;

  /// Whether this storage can give log_det() at all.
  [[nodiscard]] virtual bool can_factor() const = 0;

  /// Whether a product with a matrix of this many pairs costs less than log_det().
  [[nodiscard]] virtual bool prefers_product(Index pairs) const = 0;

  /// Of W with these pairs added; -infinity if that is not positive definite, or cannot be had.
  [[nodiscard]] virtual double log_det(const std::vector<PairValue>& changes,
                                       const LinearAlgebra& algebra) const = 0;
};

}  // namespace gslope

#pragma once

#include <optional>

#include "gslope/algebra/accumulator.hpp"
#include "gslope/algebra/linear_algebra.hpp"
#include "gslope/algebra/residual.hpp"
#include "gslope/algebra/sparse_columns.hpp"

namespace gslope {

/// U, in which each of these pairs becomes `kept` times itself plus `added` times the pair's value.
struct Blend {
  const std::vector<PairValue>& pairs;
  double kept, added;
};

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

  /// The reader may leave out what the penalty sees as at most `floor`. It uses `scratch`.
  [[nodiscard]] virtual ColumnReader dual_reader(const Blend& blend, double /*floor*/,
                                                 SparseColumns& scratch) const {
    scratch.assign(variances().size(), blend.pairs, false);
    return [this, blend, &scratch](Index col, Accumulator& out) {
      read_dual(col, out);
      scratch.for_column(col, [&](std::int32_t row, double value) {
        out.at(row) = blend.kept * out[row] + blend.added * value;
      });
    };
  }

  /// Of W with these pairs added, as the inverse of this matrix.
  [[nodiscard]] virtual Residual residual(const std::vector<PairValue>& changes,
                                          const SparseSymmetric& precision, Team& team) const = 0;

  /// A cheaper residual() with looser squares, if this storage has one that is worth a try.
  [[nodiscard]] virtual std::optional<Residual> quick_residual(
      const std::vector<PairValue>& /*changes*/, const SparseSymmetric& /*precision*/,
      Team& /*team*/) const {
    return std::nullopt;
  }

  /// Whether this storage can give log_det() at all.
  [[nodiscard]] virtual bool can_factor() const = 0;

  /// Whether residual() for a matrix of this many pairs costs less than log_det().
  [[nodiscard]] virtual bool prefers_product(Index pairs) const = 0;

  /// Of W with these pairs added; -infinity if that is not positive definite, or cannot be had.
  [[nodiscard]] virtual double log_det(const std::vector<PairValue>& changes,
                                       const LinearAlgebra& algebra) const = 0;
};

}  // namespace gslope

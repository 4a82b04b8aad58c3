#pragma once

#include "gslope/algebra/accumulator.hpp"
#include "gslope/algebra/lined_matrix.hpp"
#include "gslope/algebra/team.hpp"

namespace gslope {

/// Of E = W T - I, for symmetric W and T.
struct Residual {
  double trace;
  /// At least tr(E^2), the sum of its squared eigenvalues.
  double squares;
};

/// Writes the sum of these columns of W, each times its factor. Threads may share it.
using ColumnCombiner = std::function<void(const Variables&, const double*, Accumulator&)>;

/// For a W with these pairs added. The sum of all of E's squares stands in for tr(E^2), so that E
/// need not be kept. That is loose if T is ill-conditioned.
Residual residual_by_columns(const ColumnCombiner& combine, const std::vector<PairValue>& changes,
                             const SparseSymmetric& inverse, Team& team);

/// For a whole W with this diagonal and these pairs added. The product is taken in double.
template <typename Scalar>
Residual residual_of(const LinedMatrix<Scalar>& matrix, const Vector& diagonal,
                     const std::vector<PairValue>& changes, const SparseSymmetric& inverse,
                     Team& team);

}  // namespace gslope

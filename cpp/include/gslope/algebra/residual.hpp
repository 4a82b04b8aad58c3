#pragma once

#include "gslope/algebra/lined_matrix.hpp"
#include "gslope/algebra/team.hpp"

namespace gslope {

/// Of E = W T - I, for symmetric W and T.
struct Residual {
  double trace;
  /// At least tr(E^2), the sum of its squared eigenvalues.
  double squares;
};

/// For a whole W with this diagonal and these pairs added. The product is taken in double.
template <typename Scalar>
Residual residual_of(const LinedMatrix<Scalar>& matrix, const Vector& diagonal,
                     const std::vector<PairValue>& changes, const SparseSymmetric& inverse,
                     Team& team);

}  // namespace gslope

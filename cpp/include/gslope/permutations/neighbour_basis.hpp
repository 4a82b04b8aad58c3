#pragma once

#include "gslope/algebra/lined_matrix.hpp"

namespace gslope {

// A variance below this share is rounding. Shuffled labels can leave a rare value out of a group,
// and so make a column constant there, or a copy of another.
inline constexpr double vanishing_variance = 1e-10;

/// Orthonormal combinations of a few variables, by Gram and Schmidt's process. One that the earlier
/// ones determine gets a combination of zeros.
class NeighbourBasis {
 public:
  /// For up to so many variables.
  explicit NeighbourBasis(Index most);

  void build(const LinedMatrix<double>& correlation, const Variables& near);

  /// Upper triangular, with each combination's coefficients in a column. Times its transpose, it is
  /// the inverse of the variables' correlation matrix.
  [[nodiscard]] auto coefficients() const {
    return columns_.view().block(padded_, 0, count_, count_);
  }

 private:
  Index count_ = 0, padded_ = 0;
  /// A combination's covariances with the variables, and from `padded_` on its coefficients.
  LinedMatrix<double> columns_;
  Variables counting_;
  Vector factors_, inverse_variances_;
};

}  // namespace gslope

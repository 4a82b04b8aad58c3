#pragma once

#include "gslope/types.hpp"

namespace gslope {

/// A correlation matrix S, or if it is factored, columns Z of unit length with S = Z'Z.
struct Correlations {
  ConstMatrixRef matrix;
  bool is_factored = false;

  [[nodiscard]] Index size() const { return matrix.cols(); }
  [[nodiscard]] double operator()(Index row, Index col) const {
    return is_factored ? matrix.col(row).dot(matrix.col(col)) : matrix(row, col);
  }
};

}  // namespace gslope

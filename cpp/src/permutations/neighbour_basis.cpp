#include "gslope/permutations/neighbour_basis.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "gslope/algebra/kernels.hpp"

namespace gslope {
namespace {

Index in_lines(Index size) { return LinedMatrix<double>::whole_lines(size); }

}  // namespace

NeighbourBasis::NeighbourBasis(Index most)
    : columns_(2 * in_lines(most), most), counting_(most), factors_(most) {
  std::iota(counting_.begin(), counting_.end(), 0);
}

void NeighbourBasis::build(const LinedMatrix<double>& correlation, const Variables& near) {
  const Kernels& kernels = best_kernels();
  count_ = length(near);
  padded_ = in_lines(count_);
  for (Index k = 0; k < count_; ++k) {
    double left = 1.0;
    for (Index earlier = 0; earlier < k; ++earlier) {
      factors_[earlier] = columns_.col(earlier)[k];
      left -= factors_[earlier] * factors_[earlier];
    }
    const double scale = left > vanishing_variance ? 1.0 / std::sqrt(left) : 0.0;
    factors_.head(k) *= -scale;
    // Only the later covariances and the earlier coefficients matter, and those lie side by side.
    const Index first = in_lines(k + 1) - in_lines(1), end = padded_ + in_lines(k + 1);
    double* column = columns_.col(k);
    const double* source = correlation.col(near[k]);
    for (Index row = first; row < count_; ++row) column[row] = scale * source[near[row]];
    std::fill(column + count_, column + 2 * padded_, 0.0);
    column[padded_ + k] = scale;
    kernels.add_combination(columns_.col(0) + first, columns_.stride(), end - first,
                            counting_.data(), factors_.data(), k, column + first);
  }
}

}  // namespace gslope

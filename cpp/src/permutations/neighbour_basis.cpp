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
    : columns_(2 * in_lines(most), most),
      counting_(most),
      factors_(most),
      inverse_variances_(most) {
  std::iota(counting_.begin(), counting_.end(), 0);
}

void NeighbourBasis::build(const LinedMatrix<double>& correlation, const Variables& near) {
  const Kernels& kernels = best_kernels();
  count_ = length(near);
  padded_ = in_lines(count_);
  // Only the later covariances and the earlier coefficients matter, and those lie side by side.
  const auto first_of = [](Index k) { return in_lines(k + 1) - in_lines(1); };
  for (Index k = 0; k < count_; ++k) {
    double* column = columns_.col(k);
    const double* source = correlation.col(near[k]);
    for (Index row = first_of(k); row < count_; ++row) column[row] = source[near[row]];
    std::fill(column + count_, column + 2 * padded_, 0.0);
    column[padded_ + k] = 1.0;
  }
  for (Index k = 0; k < count_; ++k) {
    for (Index earlier = 0; earlier < k; ++earlier) {
      factors_[earlier] = -columns_.col(earlier)[k] * inverse_variances_[earlier];
    }
    const Index first = first_of(k), end = padded_ + in_lines(k + 1);
    double* column = columns_.col(k);
    kernels.add_combination(columns_.col(0) + first, columns_.stride(), end - first,
                            counting_.data(), factors_.data(), k, column + first);
    inverse_variances_[k] = column[k] > vanishing_variance ? 1.0 / column[k] : 0.0;
  }
  // Scaled last, so that no step waits for a root.
  for (Index k = 0; k < count_; ++k) {
    columns_.view().col(k).segment(padded_, k + 1) *= std::sqrt(inverse_variances_[k]);
  }
}

}  // namespace gslope

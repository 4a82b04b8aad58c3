#include "gslope/problem/pair_split.hpp"

#include <cmath>

namespace gslope {

const LeadingMagnitudes& PairSplit::rank(ConstMatrixRef matrix) {
  leading_.clear();
  for (Index col = 1; col < problem_.size(); ++col) {
    const double* values = matrix.col(col).data();
    if (!problem_.is_uniform()) {
      masked_.resize(problem_.size());
      for (Index row = 0; row < col; ++row) {
        const bool penalized = problem_.role(row, col) == PairRole::penalized;
        masked_[row] = penalized ? values[row] * problem_.unit(row, col) : 0.0;
      }
      values = masked_.data();
    }
    leading_.offer(values, col, static_cast<std::uint64_t>(col) << 32U);
  }
  leading_.rank();
  return leading_;
}

void PairSplit::split(MatrixRef mixed, double step, std::vector<PairValue>& primal) {
  rank(mixed);
  const std::vector<double>& pooled = leading_.pooled();
  const bool constant = problem_.penalty.is_constant();
  primal.clear();
  weights_.clear();
  for (Index k = 0; k < length(pooled); ++k) {
    const auto [row, col, magnitude] = pair_of(leading_.items()[k]);
    const double unit = problem_.unit(row, col);
    const double weight = (constant ? problem_.penalty.first() : magnitude - pooled[k]) / unit;
    if (!constant) weights_.push_back({row, col, weight});
    if (pooled[k] > 0.0) {
      double& entry = mixed(row, col);
      primal.push_back({row, col, std::copysign(pooled[k] / (step * unit), entry)});
      entry = std::copysign(weight, entry);
    }
  }
  problem_.for_unpenalized([&](std::int32_t row, std::int32_t col) {
    if (mixed(row, col) != 0.0) primal.push_back({row, col, mixed(row, col) / step});
    mixed(row, col) = 0.0;
  });
}

void PairSplit::make_feasible(MatrixRef dual) {
  problem_.for_unpenalized([&](std::int32_t row, std::int32_t col) { dual(row, col) = 0.0; });
  const double factor = rank(dual).feasible_factor();
  for (const Magnitude& item : leading_.items()) {
    const PairValue pair = pair_of(item);
    dual(pair.row, pair.col) *= factor;
  }
}

}  // namespace gslope

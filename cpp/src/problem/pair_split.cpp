#include "gslope/problem/pair_split.hpp"

#include <algorithm>
#include <cmath>

namespace gslope {

const LeadingMagnitudes& PairSplit::rank(ConstMatrixRef matrix) {
  leading_.clear();
  for (Index col = 1; col < problem_.size(); ++col) {
    const double* values = matrix.col(col).data();
    if (!problem_.is_uniform()) {
      masked_.resize(problem_.size());
      problem_.units_of(col, masked_.head(col));
      masked_.head(col) *= matrix.col(col).head(col).array();
      for (Index row = 0; problem_.roles != nullptr && row < col; ++row) {
        if (problem_.roles_of(col)[row] != PairRole::penalized) masked_[row] = 0.0;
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
  Index done = 0;
  if (!constant && problem_.has_units()) {
    done = std::count_if(pooled.begin(), pooled.end(), [](double value) { return value > 0.0; });
    split_softly(done, mixed, step, primal);
  }
  for (Index k = done; k < length(pooled); ++k) {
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

void PairSplit::split_softly(Index count, MatrixRef& mixed, double step,
                             std::vector<PairValue>& primal) {
  soft_.clear();
  double largest = 0.0;
  for (Index k = 0; k < count; ++k) {
    const auto [row, col, magnitude] = pair_of(leading_.items()[k]);
    soft_.push_back({magnitude, problem_.unit(row, col), leading_.items()[k].tag});
    largest = std::max(largest, soft_.back().softness);
  }
  for (SoftMagnitude& item : soft_) {
    const double relative =
        std::max(item.softness / largest, 1e-100);  // its square must not vanish
    item.softness = relative * relative;
  }
  pool_softly(soft_, problem_.penalty);
  for (const SoftMagnitude& item : soft_) {
    const auto [row, col, magnitude] = pair_of(item);
    const double unit = problem_.unit(row, col), sign = std::copysign(1.0, mixed(row, col));
    primal.push_back({row, col, sign * item.softness * item.level / (step * unit)});
    weights_.push_back({row, col, item.weight / unit});
    mixed(row, col) = sign * item.weight / unit;
  }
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

#include "gslope/problem/pair_split.hpp"

#include <algorithm>
#include <cmath>

namespace gslope {

ColumnReader reader_of(const ConstMatrixRef& matrix) {
  return [values = matrix.data(), stride = matrix.outerStride()](Index col, Accumulator& out) {
    out.dense(col) = Vector::Map(values + col * stride, col);
  };
}

const LeadingMagnitudes& PairSplit::rank(const ColumnReader& matrix) {
  leading_.clear();
  unpenalized_.clear();
  for (std::int32_t col = 1; col < problem_.size; ++col) {
    matrix(col, column_);
    if (!problem_.is_uniform()) prepare_column(col);
    const std::uint64_t tag = static_cast<std::uint64_t>(col) << 32U;
    leading_.offer(column_.data(), column_.dense_rows(), tag);
    for (const std::int32_t row : column_.listed_rows()) {
      if (std::abs(column_[row]) <= problem_.penalty.last()) continue;
      leading_.offer(column_.data() + row, 1, tag + static_cast<std::uint64_t>(row));
    }
  }
  leading_.rank();
  return leading_;
}

void PairSplit::prepare_column(std::int32_t col) {
  double* values = column_.data();
  for (std::int32_t row = 0; problem_.roles != nullptr && row < col; ++row) {
    const PairRole role = problem_.roles_of(col)[row];
    if (role == PairRole::unpenalized && values[row] != 0.0) {
      unpenalized_.push_back({row, col, values[row]});
    }
    if (role != PairRole::penalized) values[row] = 0.0;
  }
  if (!problem_.has_units()) return;
  units_.resize(problem_.size);
  problem_.units_of(col, units_.head(col));
  Eigen::ArrayXd::Map(values, col) *= units_.head(col);
}

void PairSplit::split(const ColumnReader& mixed, double step, std::vector<PairValue>& primal) {
  rank(mixed);
  const std::vector<double>& pooled = leading_.pooled();
  const bool constant = problem_.penalty.is_constant();
  const Index edges = std::count_if(pooled.begin(), pooled.end(), [](double x) { return x > 0.0; });
  resize_leanly(primal, edges);
  resize_leanly(duals_, edges);
  resize_leanly(weights_, constant ? 0 : length(pooled));
  const bool softly = !constant && problem_.has_units();
  if (softly) split_softly(edges, step, primal);
  for (Index k = softly ? edges : 0; k < length(pooled); ++k) {
    const auto [row, col, value] = pair_of(leading_.items()[k]);
    const double unit = problem_.unit(row, col);
    const double weight =
        (constant ? problem_.penalty.first() : std::abs(value) - pooled[k]) / unit;
    if (!constant) weights_[k] = {row, col, weight};
    if (k >= edges) continue;
    primal[k] = {row, col, std::copysign(pooled[k] / (step * unit), value)};
    duals_[k] = {row, col, std::copysign(weight, value)};
  }
  for (const auto& [row, col, value] : unpenalized_) {
    primal.push_back({row, col, value / step});
    duals_.push_back({row, col, 0.0});
  }
}

void PairSplit::split_softly(Index count, double step, std::vector<PairValue>& primal) {
  resize_leanly(soft_, count);
  double largest = 0.0;
  for (Index k = 0; k < count; ++k) {
    const Magnitude& item = leading_.items()[k];
    const PairValue pair = pair_of(item);
    soft_[k] = {item.value, problem_.unit(pair.row, pair.col), item.tag};
    largest = std::max(largest, soft_[k].softness);
  }
  constexpr double least_relative = 1e-100;  // or its square vanishes
  for (SoftMagnitude& item : soft_) {
    const double relative = std::max(item.softness / largest, least_relative);
    item.softness = relative * relative;
  }
  pool_softly(soft_, problem_.penalty);
  for (Index k = 0; k < count; ++k) {
    const SoftMagnitude& item = soft_[k];
    const auto [row, col, value] = pair_of(item);
    const double unit = problem_.unit(row, col), sign = std::copysign(1.0, value);
    primal[k] = {row, col, sign * item.softness * item.level / (step * unit)};
    weights_[k] = {row, col, item.weight / unit};
    duals_[k] = {row, col, sign * item.weight / unit};
  }
}

void PairSplit::make_feasible(const ColumnReader& dual, std::vector<PairValue>& changes) {
  const double factor = rank(dual).feasible_factor();
  for (const auto& [row, col, value] : unpenalized_) changes.push_back({row, col, -value});
  if (factor == 1.0) return;
  for (const Magnitude& item : leading_.items()) {
    const auto [row, col, value] = pair_of(item);
    changes.push_back({row, col, (factor - 1.0) * value / problem_.unit(row, col)});
  }
}

}  // namespace gslope

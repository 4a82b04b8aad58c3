#include "gslope/problem/pair_split.hpp"

#include <algorithm>
#include <cmath>

namespace gslope {

ColumnReader reader_of(const ConstMatrixRef& matrix) {
  return [values = matrix.data(), stride = matrix.outerStride()](Index col, Accumulator& out) {
    out.dense(col) = Vector::Map(values + col * stride, col);
  };
}

PairSplit::PairSplit(const Problem& problem, Team& team)
    : problem_(problem),
      team_(team),
      leading_(problem.penalty),
      scratch_(team.size(), {Accumulator(problem.size), {}}) {}

const LeadingMagnitudes& PairSplit::rank(const ColumnReader& matrix, Index most_per_column,
                                         double floor) {
  constexpr Index most_parts = 256;  // enough to keep many threads busy
  const Index p = problem_.size, width = std::max(columns_per_task(p), p / most_parts);
  const Index parts = (p + width - 1) / width;
  leading_.clear(parts, floor);
  unpenalized_.assign(parts, {});
  team_.share(p, width, [&](Index begin, Index end, int member) {
    for (auto col = static_cast<std::int32_t>(begin); col < end; ++col) {
      matrix(col, scratch_[member].column);
      offer_column(col, begin / width, most_per_column, scratch_[member]);
    }
  });
  leading_.rank(team_);
  return leading_;
}

void PairSplit::offer_column(std::int32_t col, Index part, Index most, Scratch& scratch) {
  Accumulator& column = scratch.column;
  if (!problem_.is_uniform() && column.dense_rows() > 0) prepare_column(col, part, scratch);
  const std::uint64_t tag = static_cast<std::uint64_t>(col) << 32U;
  leading_.offer(column.data(), column.dense_rows(), tag, part, most);
  for (const std::int32_t row : column.listed_rows()) {
    const auto [low, high] = std::minmax(row, col);
    const PairRole role = problem_.role(low, high);
    if (role == PairRole::penalized) {
      leading_.offer(column[row] * problem_.unit(low, high),
                     static_cast<std::uint64_t>(high) << 32U | static_cast<std::uint64_t>(low),
                     part);
    } else if (role == PairRole::unpenalized && column[row] != 0.0) {
      unpenalized_[part].push_back({low, high, column[row]});
    }
  }
}

void PairSplit::prepare_column(std::int32_t col, Index part, Scratch& scratch) {
  double* values = scratch.column.data();
  for (std::int32_t row = 0; problem_.roles != nullptr && row < col; ++row) {
    const PairRole role = problem_.roles_of(col)[row];
    if (role == PairRole::unpenalized && values[row] != 0.0) {
      unpenalized_[part].push_back({row, col, values[row]});
    }
    if (role != PairRole::penalized) values[row] = 0.0;
  }
  if (!problem_.has_units()) return;
  scratch.units.resize(problem_.size);
  problem_.units_of(col, scratch.units.head(col));
  Eigen::ArrayXd::Map(values, col) *= scratch.units.head(col);
}

void PairSplit::split(const ColumnReader& mixed, double step, std::vector<PairValue>& primal,
                      double floor) {
  rank(mixed, LeadingMagnitudes::all, floor);
  split_ranked(step, primal);
}

void PairSplit::split_sample(const ColumnReader& sample) {
  // About the edges of a dense answer, so that the first weights are near its own.
  constexpr Index most_per_column = 32;
  // The others must then be shrunk to within the cutoff, which a penalty that falls far forbids.
  constexpr double steepest_fall = 0.25;
  // The cutoff is at least the term of the last rank that so many can reach.
  const double floor = problem_.penalty.at(most_per_column * problem_.size - 1);
  const LeadingMagnitudes& ranked = rank(sample, most_per_column, floor);
  if (ranked.is_cut_short() && ranked.cutoff() < steepest_fall * problem_.penalty.first())
    rank(sample);
  std::vector<PairValue> unused;
  split_ranked(1.0, unused);
}

void PairSplit::split_ranked(double step, std::vector<PairValue>& primal) {
  const std::vector<double>& pooled = leading_.pooled();
  const bool constant = problem_.penalty.is_constant();
  const Index edges = std::count_if(pooled.begin(), pooled.end(), [](double x) { return x > 0.0; });
  resize_leanly(primal, edges);
  resize_leanly(duals_, edges);
  resize_leanly(weights_, length(pooled));
  const bool softly = !constant && problem_.has_units();
  if (softly) split_softly(edges, step, primal);
  team_.share(length(pooled), pairs_per_task, [&](Index begin, Index end, int) {
    for (Index k = std::max(begin, softly ? edges : 0); k < end; ++k) {
      const auto [row, col, value] = pair_of(leading_.items()[k]);
      const double unit = problem_.unit(row, col);
      const double weight =
          (constant ? problem_.penalty.first() : std::abs(value) - pooled[k]) / unit;
      weights_[k] = {row, col, weight};
      if (k >= edges) continue;
      primal[k] = {row, col, std::copysign(pooled[k] / (step * unit), value)};
      duals_[k] = {row, col, std::copysign(weight, value)};
    }
  });
  for (const std::vector<PairValue>& part : unpenalized_) {
    for (const auto& [row, col, value] : part) {
      primal.push_back({row, col, value / step});
      duals_.push_back({row, col, 0.0});
    }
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
  for (const std::vector<PairValue>& part : unpenalized_) {
    for (const auto& [row, col, value] : part) changes.push_back({row, col, -value});
  }
  if (factor == 1.0) return;
  for (const Magnitude& item : leading_.items()) {
    const auto [row, col, value] = pair_of(item);
    changes.push_back({row, col, (factor - 1.0) * value / problem_.unit(row, col)});
  }
}

}  // namespace gslope

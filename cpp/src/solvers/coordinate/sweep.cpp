#include "gslope/solvers/coordinate/sweep.hpp"

#include <algorithm>
#include <cmath>

namespace gslope {
namespace {

constexpr Index fewest_admitted = 16;  // a lasso this small costs less than another round does
constexpr int most_rounds = 2;  // of a column in one sweep; later violators wait for the next

// In lasso tolerances. A smaller violation may be only the lasso's error, and is not worth a round.
constexpr double admission_slack = 10.0;

// Where shrinking is allowed, the share of its unexplained variance that a column keeps in a sweep.
// More keeps W further from singular, but takes more sweeps to reach the box.
constexpr double least_variance_kept = 0.3;

constexpr double singular = 1e-12;  // an unexplained share of the variance that rounding could give

}  // namespace

Sweep::Sweep(const Problem& problem, Covariance& covariance, const Kernels& kernels)
    : problem_(problem),
      covariance_(covariance),
      lasso_(kernels),
      regressions_(problem.size),
      diagonal_(problem.size),
      bounds_(problem.size),
      is_active_(problem.size, 0) {}

void Sweep::start_from(const SparseSymmetric& precision) {
  diagonal_ = precision.diagonal;
  Vector values(problem_.size);
  SparseColumns columns;
  columns.assign(problem_.size, precision.pairs, true);
  for (Index col = 0; col < problem_.size; ++col) {
    auto& [variables, coefficients] = regressions_[col];
    const Index begin = columns.starts[col], end = columns.starts[col + 1];
    variables.assign(columns.rows.begin() + begin, columns.rows.begin() + end);
    std::sort(variables.begin(), variables.end());
    for (Index k = begin; k < end; ++k) values[columns.rows[k]] = columns.values[k];
    coefficients.resize(variables.size());
    for (Index a = 0; a < length(variables); ++a) {
      coefficients[a] = -values[variables[a]] / diagonal_[col];
    }
  }
}

void Sweep::set_weights(const std::vector<PairValue>& weights, double default_weight) {
  weights_.assign(problem_.size, weights, true);
  default_weight_ = default_weight;
  bounds_.setConstant(default_weight);
}

void Sweep::estimate_precision(SparseSymmetric& precision) const {
  precision.diagonal = diagonal_;
  precision.pairs.clear();
  for (std::int32_t col = 0; col < problem_.size; ++col) {
    const auto& [variables, coefficients] = regressions_[col];
    for (Index a = 0; a < length(variables) && variables[a] < col; ++a) {
      precision.pairs.push_back({variables[a], col, -coefficients[a] * diagonal_[col]});
    }
  }
}

std::optional<double> Sweep::run(double tolerance, const Interrupt& interrupt) {
  double change = 0.0;
  for (Index col = 0; col < problem_.size && std::isfinite(change); ++col) {
    interrupt();
    load_bounds(col);
    const double unit = std::sqrt(covariance_.variances()[col]);
    change += solve_column(col, tolerance * unit, interrupt) ? covariance_.accept(col) : infinity;
    unload_bounds(col);
  }
  covariance_.end_sweep();
  return std::isfinite(change) ? std::optional(change) : std::nullopt;
}

void Sweep::load_bounds(Index col) {
  if (!problem_.is_uniform()) {
    problem_.units_of(col, bounds_.array());
    bounds_ = default_weight_ / bounds_.array();
  }
  for (Index row = 0; problem_.roles != nullptr && row < problem_.size; ++row) {
    const PairRole role = problem_.roles_of(col)[row];
    if (role != PairRole::penalized) bounds_[row] = role == PairRole::forbidden ? infinity : 0.0;
  }
  for (Index k = weights_.starts[col]; k < weights_.starts[col + 1]; ++k) {
    bounds_[weights_.rows[k]] = weights_.values[k];
  }
  bounds_[col] = infinity;
}

void Sweep::unload_bounds(Index col) {
  for (Index k = weights_.starts[col]; k < weights_.starts[col + 1]; ++k) {
    bounds_[weights_.rows[k]] = default_weight_;
  }
  bounds_[col] = default_weight_;
}

bool Sweep::solve_column(Index col, double tolerance, const Interrupt& interrupt) {
  std::vector<double>& coefficients = regressions_[col].coefficients;
  // The column as the others left it shows which bounds bind, at no cost in arithmetic.
  admit_violators(col, false, -tolerance);
  double unexplained = 0.0;
  for (int round = 1;; ++round) {
    load_lasso(col);
    if (!lasso_.solve(coefficients.data(), tolerance, interrupt)) return false;
    unexplained = predict(col);
    if (round == most_rounds || !admit_violators(col, true, admission_slack * tolerance)) break;
  }
  const double variance = covariance_.variances()[col];
  if (const double least = least_variance_kept / diagonal_[col];
      may_shrink_ && unexplained < least) {
    const double share = std::sqrt((variance - least) / (variance - unexplained));
    for (double& coefficient : coefficients) coefficient *= share;
    unexplained = predict(col);
  }
  if (!(unexplained > singular * variance)) return false;
  diagonal_[col] = 1.0 / unexplained;
  return true;
}

bool Sweep::admit_violators(Index col, bool predicted, double slack) {
  auto& [variables, coefficients] = regressions_[col];
  covariance_.find_violators(col, predicted, bounds_, slack, found_);
  for (const std::int32_t variable : variables) is_active_[variable] = 1;
  const auto begin = found_.begin();
  auto end = std::remove_if(begin, found_.end(), [this](auto v) { return is_active_[v.row] != 0; });
  for (const std::int32_t variable : variables) is_active_[variable] = 0;

  // The worst few usually explain the rest away, and a lasso costs the square of its size.
  const Index room = std::max<Index>(fewest_admitted, length(variables));
  if (end - begin > room) {
    std::nth_element(begin, begin + room, end, [](auto a, auto b) { return a.excess > b.excess; });
    end = begin + room;
    std::sort(begin, end, [](auto a, auto b) { return a.row < b.row; });
  }

  // Merge from the back, to keep the variables in order.
  Index old = length(variables), added = end - begin;
  variables.resize(old + added);
  coefficients.resize(old + added);
  while (added > 0) {
    const Index slot = old + added - 1;
    const bool take_old = old > 0 && variables[old - 1] > found_[added - 1].row;
    coefficients[slot] = take_old ? coefficients[old - 1] : 0.0;
    variables[slot] = take_old ? variables[--old] : found_[--added].row;
  }
  return end != begin;
}

void Sweep::load_lasso(Index col) {
  const Variables& variables = regressions_[col].variables;
  lasso_.resize(length(variables));
  covariance_.gather(col, variables, lasso_.gram(), lasso_.targets());
  for (Index a = 0; a < length(variables); ++a) lasso_.weights()[a] = bounds_[variables[a]];
}

double Sweep::predict(Index col) {
  auto& [variables, coefficients] = regressions_[col];
  Index size = 0;
  for (Index a = 0; a < length(variables); ++a) {
    variables[size] = variables[a];
    coefficients[size] = coefficients[a];
    size += static_cast<Index>(coefficients[a] != 0.0);
  }
  variables.resize(size);
  coefficients.resize(size);
  const Accumulator& predicted = covariance_.predict(col, variables, coefficients);
  double unexplained = covariance_.variances()[col];
  for (Index a = 0; a < size; ++a) unexplained -= coefficients[a] * predicted[variables[a]];
  return unexplained;
}

}  // namespace gslope

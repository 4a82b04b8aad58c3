#include "gslope/solvers/coordinate/sweep.hpp"

#include <algorithm>
#include <array>
#include <cmath>

namespace gslope {
namespace {

constexpr Index panel_width = 16;
constexpr Index fewest_admitted = 16;

// Correlations decay along a chain until they are subnormal, which slows arithmetic badly.
constexpr double negligible_correlation = 1e-30;

/// Copies `Width` columns of a symmetric submatrix, from `first` on and down to row `rows`, and
/// mirrors them. Several at once fill whole cache lines on the mirrored side.
template <Index Width>
void gather(const MatrixRef& matrix, const std::vector<std::int32_t>& variables, Index first,
            Index rows, Eigen::Map<Matrix> out) {
  std::array<const double*, Width> sources{};
  for (Index k = 0; k < Width; ++k) sources[k] = matrix.col(variables[first + k]).data();
  for (Index row = 0; row < rows; ++row) {
    std::array<double, Width> values{};
    for (Index k = 0; k < Width; ++k) values[k] = sources[k][variables[row]];
    for (Index k = 0; k < Width; ++k) out(row, first + k) = values[k];
    for (Index k = 0; k < Width; ++k) out(first + k, row) = values[k];
  }
}

}  // namespace

Sweep::Sweep(const Problem& problem, MatrixRef covariance, const Kernels& kernels)
    : problem_(problem),
      covariance_(covariance),
      kernels_(kernels),
      lasso_(kernels),
      regressions_(problem.size()),
      units_(problem.sample.diagonal().cwiseSqrt()),
      inverse_units_(units_.cwiseInverse()),
      diagonal_(problem.size()),
      bounds_(problem.size()),
      fitted_(problem.size()),
      found_(problem.size() + 1),
      is_active_(problem.size(), 0) {}

void Sweep::start_from(const SparseSymmetric& precision) {
  diagonal_ = precision.diagonal;
  SparseColumns columns;
  columns.assign(problem_.size(), precision.pairs, true);
  for (Index col = 0; col < problem_.size(); ++col) {
    auto& [variables, coefficients] = regressions_[col];
    const Index begin = columns.starts[col], end = columns.starts[col + 1];
    variables.assign(columns.rows.begin() + begin, columns.rows.begin() + end);
    std::sort(variables.begin(), variables.end());
    for (Index k = begin; k < end; ++k) fitted_[columns.rows[k]] = columns.values[k];
    coefficients.resize(variables.size());
    for (Index a = 0; a < length(variables); ++a) {
      coefficients[a] = -fitted_[variables[a]] / diagonal_[col];
    }
  }
}

void Sweep::set_weights(const std::vector<PairValue>& weights, double default_weight) {
  weights_.assign(problem_.size(), weights, true);
  default_weight_ = default_weight;
  bounds_.setConstant(default_weight);
}

void Sweep::estimate_precision(SparseSymmetric& precision) const {
  precision.diagonal = diagonal_;
  precision.pairs.clear();
  for (std::int32_t col = 0; col < problem_.size(); ++col) {
    const auto& [variables, coefficients] = regressions_[col];
    for (Index a = 0; a < length(variables) && variables[a] < col; ++a) {
      precision.pairs.push_back({variables[a], col, -coefficients[a] * diagonal_[col]});
    }
  }
}

std::optional<double> Sweep::run(double tolerance, const Interrupt& interrupt) {
  const Index p = problem_.size();
  double change = 0.0;
  for (panel_begin_ = 0; panel_begin_ < p; panel_begin_ = panel_end_) {
    panel_end_ = std::min(panel_begin_ + panel_width, p);
    for (Index col = panel_begin_; col < panel_end_; ++col) {
      interrupt();
      load_bounds(col);
      const bool definite = solve_column(col, tolerance * units_[col], interrupt);
      unload_bounds(col);
      if (!definite) {
        flush_panel();
        return std::nullopt;
      }
      change += kernels_.replace(covariance_.col(col).data(), fitted_.data(), inverse_units_.data(),
                                 negligible_correlation * units_[col], p) /
                problem_.sample(col, col);
      for (Index other = panel_begin_; other < panel_end_; ++other) {
        covariance_(col, other) = covariance_(other, col);
      }
    }
    flush_panel();
  }
  return std::isfinite(change) ? std::optional(change) : std::nullopt;
}

void Sweep::flush_panel() {
  const Index stride = covariance_.outerStride(), width = panel_end_ - panel_begin_;
  const double* panel = covariance_.col(panel_begin_).data();
  for (Index other = 0; other < problem_.size(); ++other) {
    double* rows = covariance_.col(other).data() + panel_begin_;
    for (Index k = 0; k < width; ++k) rows[k] = panel[other + k * stride];
  }
}

void Sweep::load_bounds(Index col) {
  if (!problem_.is_uniform()) {
    problem_.units_of(col, bounds_.array());
    bounds_ = default_weight_ / bounds_.array();
  }
  for (Index row = 0; problem_.roles != nullptr && row < problem_.size(); ++row) {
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
  auto& [variables, coefficients] = regressions_[col];
  // The column as the others left it shows which bounds bind, at no cost in arithmetic.
  admit_violators(col, covariance_.col(col).data(), -tolerance);
  constexpr int most_rounds = 30;
  for (int round = 1;; ++round) {
    load_lasso(col);
    if (!lasso_.solve(coefficients.data(), tolerance, interrupt)) return false;
    fit_column(col);
    if (round == most_rounds || !admit_violators(col, fitted_.data(), 10.0 * tolerance)) break;
  }
  const double variance = problem_.sample(col, col);
  double unexplained = variance;
  for (Index a = 0; a < length(variables); ++a)
    unexplained -= coefficients[a] * fitted_[variables[a]];
  if (!(unexplained > 1e-12 * variance)) return false;
  diagonal_[col] = 1.0 / unexplained;
  fitted_[col] = variance;
  return true;
}

bool Sweep::admit_violators(Index col, const double* column, double slack) {
  auto& [variables, coefficients] = regressions_[col];
  const double* sample = problem_.sample.col(col).data();
  for (const std::int32_t variable : variables) is_active_[variable] = 1;
  const auto begin = found_.begin();
  auto end = begin + kernels_.find_outside(column, sample, bounds_.data(), units_.data(), slack,
                                           problem_.size(), found_.data());
  end = std::remove_if(begin, end, [this](std::int32_t i) { return is_active_[i] != 0; });
  for (const std::int32_t variable : variables) is_active_[variable] = 0;

  // The worst few usually explain the rest away, and a lasso costs the square of its size.
  const Index room = std::max<Index>(fewest_admitted, length(variables));
  if (end - begin > room) {
    const auto excess = [&](std::int32_t i) {
      return (std::abs(column[i] - sample[i]) - bounds_[i]) * inverse_units_[i];
    };
    std::nth_element(begin, begin + room, end,
                     [&](std::int32_t a, std::int32_t b) { return excess(a) > excess(b); });
    end = begin + room;
    std::sort(begin, end);
  }

  // Merge from the back, to keep the variables in order.
  Index old = length(variables), added = end - begin;
  variables.resize(old + added);
  coefficients.resize(old + added);
  while (added > 0) {
    const Index slot = old + added - 1;
    const bool take_old = old > 0 && variables[old - 1] > found_[added - 1];
    coefficients[slot] = take_old ? coefficients[old - 1] : 0.0;
    variables[slot] = take_old ? variables[--old] : found_[--added];
  }
  return end != begin;
}

void Sweep::load_lasso(Index col) {
  const std::vector<std::int32_t>& variables = regressions_[col].variables;
  const Index size = length(variables);
  lasso_.resize(size);
  const Eigen::Map<Matrix> gram = lasso_.gram();
  constexpr Index wide = 8;
  Index done = 0;
  for (; done + wide <= size; done += wide) {
    gather<wide>(covariance_, variables, done, done + wide, gram);
  }
  for (; done < size; ++done) gather<1>(covariance_, variables, done, done + 1, gram);
  for (Index a = 0; a < size; ++a) {
    lasso_.targets()[a] = problem_.sample(variables[a], col);
    lasso_.weights()[a] = bounds_[variables[a]];
  }
  for (Index a = 0; a < size && variables[a] < col; ++a) {
    if (variables[a] >= panel_begin_) gather<1>(covariance_, variables, a, size, gram);
  }
}

void Sweep::fit_column(Index col) {
  auto& [variables, coefficients] = regressions_[col];
  Index size = 0;
  for (Index a = 0; a < length(variables); ++a) {
    variables[size] = variables[a];
    coefficients[size] = coefficients[a];
    size += static_cast<Index>(coefficients[a] != 0.0);
  }
  variables.resize(size);
  coefficients.resize(size);
  kernels_.combine(covariance_.data(), covariance_.outerStride(), problem_.size(), variables.data(),
                   coefficients.data(), size, fitted_.data());
  for (Index pending = panel_begin_; pending < col; ++pending) {
    const double* source = covariance_.col(pending).data();
    double sum = 0.0;
    for (Index a = 0; a < size; ++a) sum += coefficients[a] * source[variables[a]];
    fitted_[pending] = sum;
  }
}

}  // namespace gslope

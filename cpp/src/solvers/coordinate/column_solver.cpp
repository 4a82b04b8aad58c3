#include "gslope/solvers/coordinate/column_solver.hpp"

#include <algorithm>
#include <cmath>

namespace gslope {
namespace {

constexpr Index fewest_admitted = 16;  // a lasso this small costs less than another round does

}  // namespace

ColumnSolver::ColumnSolver(const Problem& problem, Covariance& covariance, const Box& box,
                           const Variables& places, int member)
    : problem_(problem),
      covariance_(covariance),
      box_(box),
      places_(places),
      member_(member),
      bounds_(problem.size),
      is_active_(problem.size, 0) {}

void ColumnSolver::load_bounds(Index col) {
  if (problem_.allowed != nullptr) {  // no other bound is read
    problem_.allowed->for_column(col, [this](std::int32_t row, double share) {
      bounds_[row] = share * box_.default_weight;
    });
  } else if (!problem_.is_uniform()) {
    problem_.weights_of(col, box_.default_weight, bounds_.array());
    for (Index row = 0; problem_.roles != nullptr && row < problem_.size; ++row) {
      const PairRole role = problem_.roles_of(col)[row];
      if (role != PairRole::penalized) bounds_[row] = role == PairRole::forbidden ? infinity : 0.0;
    }
  } else if (uniform_ != box_.default_weight) {
    bounds_.setConstant(uniform_ = box_.default_weight);
  } else {
    for (const std::int32_t row : changed_) bounds_[row] = uniform_;
  }
  const SparseColumns& weights = box_.weights;
  weights.for_column(col, [this](std::int32_t row, double weight) { bounds_[row] = weight; });
  bounds_[col] = infinity;
  changed_.assign(weights.rows.begin() + weights.starts[col],
                  weights.rows.begin() + weights.starts[col + 1]);
  changed_.push_back(static_cast<std::int32_t>(col));
}

void ColumnSolver::find_inactive_violators(Index col, Search search, double slack,
                                           const Variables& active) {
  for (const std::int32_t variable : active) is_active_[variable] = 1;
  // Unpenalized pairs have no listed weight, but always bind.
  if (search == Search::listed_pairs && problem_.roles == nullptr) {
    found_.clear();
    box_.weights.for_column(col, [&](std::int32_t row, double weight) {
      if (is_active_[row] != 0) return;
      const double dual = covariance_.covariance(row, col) - covariance_.sample(row, col);
      const double excess = (std::abs(dual) - weight) / std::sqrt(covariance_.variances()[row]);
      if (excess > slack) found_.push_back({row, excess});
    });
  } else {
    double least = box_.default_weight;
    box_.weights.for_column(col, [&](auto, double weight) { least = std::min(least, weight); });
    covariance_.find_violators(col, search == Search::prediction, bounds_, least, slack, found_,
                               member_);
    const auto is_active = [this](const Violator& pair) { return is_active_[pair.row] != 0; };
    found_.erase(std::remove_if(found_.begin(), found_.end(), is_active), found_.end());
  }
  for (const std::int32_t variable : active) is_active_[variable] = 0;
}

Index ColumnSolver::admit_violators(Index col, Search search, double slack, Regression& regression,
                                    std::vector<double>& weights) {
  Variables& variables = regression.variables;
  std::vector<double>& coefficients = regression.coefficients;
  load_bounds(col);
  find_inactive_violators(col, search, slack, variables);

  // The worst few usually explain the rest away, and a lasso costs the square of its size.
  const Index room = std::max<Index>(fewest_admitted, length(variables));
  if (length(found_) > room) {
    std::nth_element(found_.begin(), found_.begin() + room, found_.end(), [this](auto a, auto b) {
      return a.excess != b.excess ? a.excess > b.excess : places_[a.row] < places_[b.row];
    });
    found_.resize(room);
  }
  std::sort(found_.begin(), found_.end(),
            [this](auto a, auto b) { return places_[a.row] < places_[b.row]; });

  // Merge from the back, to keep the variables in order.
  Index old = length(variables), added = length(found_);
  variables.resize(old + added);
  coefficients.resize(old + added);
  while (added > 0) {
    const Index slot = old + added - 1;
    const bool take_old = old > 0 && places_[variables[old - 1]] > places_[found_[added - 1].row];
    coefficients[slot] = take_old ? coefficients[old - 1] : 0.0;
    variables[slot] = take_old ? variables[--old] : found_[--added].row;
  }
  weights.resize(variables.size());
  for (Index a = 0; a < length(variables); ++a) weights[a] = bounds_[variables[a]];
  return length(found_);
}

void ColumnSolver::solve(Index col, const std::vector<double>& weights, double tolerance,
                         Regression& regression, const Interrupt& interrupt) {
  auto& [variables, coefficients, unexplained] = regression;
  Lasso& lasso = covariance_.gather(col, variables, member_);
  unexplained = covariance_.variances()[col] -
                lasso.solve(weights.data(), coefficients.data(), tolerance, col, interrupt);

  Index size = 0;
  for (Index a = 0; a < length(variables); ++a) {
    variables[size] = variables[a];
    coefficients[size] = coefficients[a];
    size += static_cast<Index>(coefficients[a] != 0.0);
  }
  variables.resize(size);
  coefficients.resize(size);
}

}  // namespace gslope

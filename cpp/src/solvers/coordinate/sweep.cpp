#include "gslope/solvers/coordinate/sweep.hpp"

#include <algorithm>
#include <cmath>

namespace gslope {
namespace {

// A thorough sweep searches the whole of each column's prediction, which gets a second round.
// Once the regressions grow by less than this share, the pairs that have weights will do. On very
// sparse graphs it always pays, since they then need only a few sweeps.
constexpr double growing = 0.25;
constexpr Index few_neighbours = 8;
constexpr Index dense_weights = 32;  // in a column; with more, it searches the column itself too

constexpr Index columns_per_turn = 4;  // of a thread, in a search

// In lasso tolerances. A smaller violation may be only the lasso's error, and is not worth a round.
constexpr double admission_slack = 10.0;

// Where shrinking is allowed, the share of its unexplained variance that a column keeps in a sweep.
// More keeps W further from singular, but takes more sweeps to reach the box.
constexpr double least_variance_kept = 0.3;

constexpr double singular = 1e-12;  // an unexplained share of the variance that rounding could give

}  // namespace

Sweep::Sweep(const Problem& problem, Covariance& covariance, Team& team)
    : problem_(problem),
      covariance_(covariance),
      team_(team),
      places_(problem.size),
      regressions_(problem.size) {
  for (std::int32_t place = 0; place < problem.size; ++place) {
    places_[covariance.order()[place]] = place;
  }
  solvers_.reserve(team.size());
  for (int member = 0; member < team.size(); ++member) {
    solvers_.emplace_back(problem, covariance, box_, places_, member);
  }
}

void Sweep::start_from(const SparseSymmetric& precision) {
  diagonal_ = precision.diagonal;
  thorough_ = true;
  SparseColumns columns;
  columns.assign(problem_.size, precision.pairs, true);
  for (Index col = 0; col < problem_.size; ++col) {
    regressions_[col] = {};
    regressions_[col].variables.reserve(columns.count(col));
    regressions_[col].coefficients.reserve(columns.count(col));
  }
  // Dealing each column out to its rows leaves their variables in order.
  for (const std::int32_t col : covariance_.order()) {
    columns.for_column(col, [&](std::int32_t row, double value) {
      regressions_[row].variables.push_back(col);
      regressions_[row].coefficients.push_back(-value / diagonal_[row]);
    });
  }
}

void Sweep::set_weights(const std::vector<PairValue>& weights, double default_weight) {
  box_.weights.assign(problem_.size, weights, true);
  box_.default_weight = default_weight;
}

void Sweep::estimate_precision(SparseSymmetric& precision) const {
  precision.diagonal = diagonal_;
  precision.pairs.clear();
  for (std::int32_t col = 0; col < problem_.size; ++col) {
    const Regression& regression = regressions_[col];
    for (Index a = 0; a < length(regression.variables); ++a) {
      const std::int32_t other = regression.variables[a];
      if (places_[other] > places_[col]) break;
      precision.pairs.push_back({std::min(other, col), std::max(other, col),
                                 -regression.coefficients[a] * diagonal_[col]});
    }
  }
}

std::optional<double> Sweep::run(double tolerance) {
  Index coefficients = 0;
  for (const Regression& regression : regressions_) coefficients += length(regression.variables);
  const Index width = covariance_.begin_sweep(coefficients, singly_), p = problem_.size;
  const Variables& order = covariance_.order();
  slots_.resize(width);
  admitted_ = 0;
  double change = 0.0;
  for (Index first = 0; first < p && std::isfinite(change); first += width) {
    team_.heed(0);
    panel_.assign(order.begin() + first, order.begin() + std::min(first + width, p));
    change += solve_panel(tolerance) ? covariance_.accept(panel_, regressions_) : infinity;
  }
  covariance_.end_sweep();
  thorough_ = coefficients < few_neighbours * p ||
              static_cast<double>(admitted_) > growing * static_cast<double>(coefficients);
  return std::isfinite(change) ? std::optional(change) : std::nullopt;
}

bool Sweep::solve_panel(double tolerance) {
  pending_ = panel_;
  // The column as the others left it shows which bounds bind, at no cost in arithmetic.
  // On a dense graph, W loses definiteness if the first lassos miss those of the unlisted pairs.
  const bool is_dense = length(box_.weights.rows) > dense_weights * problem_.size;
  const bool list_will_do = !box_.weights.rows.empty() && !(thorough_ && is_dense);
  admit_violators(list_will_do ? Search::listed_pairs : Search::whole_column, -tolerance);
  if (!solve_lassos(tolerance)) return false;
  if (thorough_) {
    admit_violators(Search::prediction, admission_slack * tolerance);
    const auto is_content = [this](std::int32_t col) { return slot_of(col).admitted == 0; };
    pending_.erase(std::remove_if(pending_.begin(), pending_.end(), is_content), pending_.end());
    if (!pending_.empty() && !solve_lassos(tolerance)) return false;
  }
  for (const std::int32_t col : panel_) diagonal_[col] = 1.0 / regressions_[col].unexplained;
  return true;
}

void Sweep::admit_violators(Search search, double slack) {
  team_.share(length(pending_), columns_per_turn, [&](Index begin, Index end, int member) {
    for (Index k = begin; k < end; ++k) {
      const Index col = pending_[k];
      Slot& slot = slot_of(col);
      slot.admitted = solvers_[member].admit_violators(
          col, search, slack * std::sqrt(covariance_.variances()[col]), regressions_[col],
          slot.weights);
    }
  });
  for (const std::int32_t col : pending_) admitted_ += slot_of(col).admitted;
}

bool Sweep::solve_lassos(double tolerance) {
  covariance_.fetch(pending_, regressions_);
  std::atomic<bool> is_definite = true;
  team_.share(length(pending_), 1, [&](Index k, Index, int member) {
    const Index col = pending_[k];
    const double unit = std::sqrt(covariance_.variances()[col]);
    solvers_[member].solve(col, slot_of(col).weights, tolerance * unit, regressions_[col],
                           [this, member] { team_.heed(member); });
    if (!keep_definite(col)) is_definite = false;
  });
  if (is_definite) covariance_.predict(pending_, regressions_);
  return is_definite;
}

bool Sweep::keep_definite(Index col) {
  Regression& regression = regressions_[col];
  if (!std::isfinite(regression.unexplained)) return false;
  const double variance = covariance_.variances()[col];
  if (const double least = least_variance_kept / diagonal_[col];
      may_shrink_ && regression.unexplained < least) {
    const double share = std::sqrt((variance - least) / (variance - regression.unexplained));
    for (double& coefficient : regression.coefficients) coefficient *= share;
    regression.unexplained = least;
  }
  return regression.unexplained > singular * variance;
}

}  // namespace gslope

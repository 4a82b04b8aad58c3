#include "gslope/solvers/solver_state.hpp"

#include <algorithm>
#include <numeric>

namespace gslope {
namespace {

class DisjointSets {
 public:
  explicit DisjointSets(Index size) : parents_(size) {
    std::iota(parents_.begin(), parents_.end(), 0);
  }

  void join(Index a, Index b) {
    const Index root_of_a = root(a);
    parents_[root(b)] = root_of_a;
  }

  /// For each element, one representative of its set.
  std::vector<Index> labels() {
    for (Index k = 0; k < length(parents_); ++k) parents_[k] = root(k);
    return parents_;
  }

 private:
  Index root(Index element) {
    while (parents_[element] != element) {
      parents_[element] = parents_[parents_[element]];
      element = parents_[element];
    }
    return element;
  }

  std::vector<Index> parents_;
};

}  // namespace

void SolverState::mix(double step, MatrixRef mixed) const {
  for (Index col = 0; col < problem.size(); ++col) {
    mixed.col(col).head(col) = covariance.col(col).head(col) - problem.sample.col(col).head(col);
    mixed(col, col) = 0.0;
  }
  for (const auto& [row, col, value] : precision.pairs) mixed(row, col) += step * value;
}

void SolverState::set_covariance(ConstMatrixRef dual) {
  for (Index col = 0; col < problem.size(); ++col) {
    covariance.col(col).head(col) = problem.sample.col(col).head(col) + dual.col(col).head(col);
  }
  covariance.diagonal() = problem.sample.diagonal();
  mirror_upper(covariance);
}

void SolverState::start_cold(double share) {
  const Index p = problem.size();
  PairSplit pairs(problem);
  const LeadingMagnitudes& leading = pairs.rank(problem.sample);
  const double kept = problem.penalty.first() > 0.0 ? 1.0 - share * leading.feasible_factor() : 1.0;

  // Groups that no leading or unpenalized pair joins start out independent, and mostly stay so.
  DisjointSets groups(p);
  for (const Magnitude& item : leading.items()) {
    const PairValue pair = PairSplit::pair_of(item);
    groups.join(pair.row, pair.col);
  }
  problem.for_unpenalized([&](Index row, Index col) { groups.join(row, col); });
  const std::vector<Index> labels = groups.labels();
  for (Index col = 0; col < p; ++col) {
    for (Index row = 0; row < p; ++row) {
      covariance(row, col) = labels[row] == labels[col] ? kept * problem.sample(row, col) : 0.0;
    }
  }
  covariance.diagonal() = problem.sample.diagonal();
  precision = {problem.sample.diagonal().cwiseInverse(), {}};
}

void SolverState::start_warm(const SparseSymmetric& start) {
  const Vector stretch = problem.sample.diagonal().cwiseQuotient(covariance.diagonal()).cwiseSqrt();
  if (!stretch.allFinite() || !(stretch.array() > 0.0).all()) {
    start_cold(1.0);
    return;
  }
  if ((stretch.array() != 1.0).any()) {
    for (Index col = 0; col < problem.size(); ++col) {
      covariance.col(col).array() *= stretch.array() * stretch[col];
    }
    covariance.diagonal() = problem.sample.diagonal();
  }
  precision = {start.diagonal.cwiseQuotient(stretch.cwiseAbs2()), {}};
  precision.pairs.reserve(start.pairs.size());
  for (const auto& [row, col, value] : start.pairs) {
    if (problem.role(row, col) == PairRole::forbidden) continue;
    precision.pairs.push_back({row, col, value / (stretch[row] * stretch[col])});
  }
}

}  // namespace gslope

#pragma once

#include <utility>

#include "gslope/evidence/damping.hpp"
#include "gslope/evidence/evidence.hpp"
#include "gslope/evidence/mixture.hpp"
#include "gslope/evidence/views.hpp"

namespace gslope {

/// The pairs' half of expectation propagation: from the two views of a pair to its probability and
/// its next sites. A column is the pairs above a diagonal entry; columns may be worked on at once.
class PairPosteriors {
 public:
  PairPosteriors(Views& views, Index p, double n, const Premises& premises);

  /// Makes room for a column, under a prior of this many components.
  void start(Index col, Index components);

  /// Forgets a column's swings, which the next sample need not repeat.
  void reset_paces(Index col);

  /// Moves a column's sites. Returns how far its probabilities would have moved at full pace, and
  /// their sum.
  Eigen::Array2d update(Index col, const Mixture& prior);

  /// From the last update: a row for each pair, of zeros if the prior must not learn from it.
  [[nodiscard]] const Eigen::MatrixXf& likelihoods(Index col) const { return likelihoods_[col]; }

  /// Gives back the memory that only updates need.
  void finish() { likelihoods_.clear(); }

  /// Writes a column of each of the evidence's matrices, above the diagonal.
  void report(Index col, Evidence& evidence) const;

 private:
  /// What is remembered of a pair between steps.
  struct Track {
    float probability;
    Damping damping;
  };

  [[nodiscard]] std::pair<double, double> pooled(Index row, Index col) const;
  Eigen::Array2d update_batch(Index first, Index count, Index col, const Mixture& prior);
  [[nodiscard]] PairRole role_of(Index row, Index col) const {
    return premises_.roles != nullptr ? premises_.roles[col * p_ + row] : PairRole::penalized;
  }

  Views& views_;
  Index p_;
  double caution_;  // by which all variances are raised
  Premises premises_;
  std::vector<Eigen::MatrixXf> likelihoods_;
  std::vector<std::vector<Track>> tracks_;
};

}  // namespace gslope

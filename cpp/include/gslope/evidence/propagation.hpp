#pragma once

#include "gslope/algebra/team.hpp"
#include "gslope/evidence/pair_posteriors.hpp"
#include "gslope/evidence/regression.hpp"

namespace gslope {

/// The state of expectation propagation on a correlation matrix, which must outlive it.
class Propagation {
 public:
  /// How many of these threads are worth using on so many variables.
  static int useful_threads(Index p, int threads);

  /// Starts from a ridge regression of each node, with as much signal as noise.
  Propagation(ConstMatrixRef sample, const Premises& premises, double faintest_candidate,
              const LinearAlgebra& algebra, Team& team);
  Propagation(const Propagation&) = delete;
  Propagation& operator=(const Propagation&) = delete;

  /// Returns how far the probabilities would have moved at full pace, relative to their sum. Only
  /// a thorough step renews all precisions, which cost the most and change slowly.
  double step(bool thorough, Team& team);

  /// Takes up a sample that was changed in place. The sites and the prior carry over.
  void follow_sample();

  /// Gives back the memory that only steps need.
  void finish() { pairs_.finish(); }

  [[nodiscard]] Evidence report(Team& team, const Interrupt& interrupt) const;

 private:
  void regress_nodes(const Effort& effort, double pace, Team& team);
  double update_pairs(Team& team);
  void learn_prior(Team& team);

  Index p_;
  double n_;  // less the mean
  const PairRole* roles_;
  double faintest_candidate_, width_;
  Views views_;
  SharedRidge shared_;
  std::vector<NodeRegression> regressions_;  // one for each member of a team
  Mixture mixture_;
  Damping prior_damping_{1.0F};
  Vector noise_;            // each node's residual deviation
  Eigen::MatrixXf ridges_;  // a column for each node
  PairPosteriors pairs_;
};

}  // namespace gslope

#pragma once

#include "gslope/evidence/pair_posteriors.hpp"

namespace gslope {

/// The state of expectation propagation on some correlations, which must outlive it.
class Propagation {
 public:
  /// How many of these threads are worth using on so many variables.
  static int useful_threads(Index p, int threads);

  /// Starts from a ridge regression of each node, with as much signal as noise.
  Propagation(const Correlations& sample, const Premises& premises,
              const EvidenceSettings& settings, const LinearAlgebra& algebra, Team& team);
  Propagation(const Propagation&) = delete;
  Propagation& operator=(const Propagation&) = delete;

  /// Returns how far the probabilities would have moved at full pace, relative to their sum. Only
  /// a thorough step renews all precisions, which cost the most and change slowly.
  double step(bool thorough, Team& team);

  /// Whether the list is out of date, so that the next step begins by renewing it.
  [[nodiscard]] bool needs_survey() const;

  /// Whether a residual deviation is still closing in on its value. On a long table the
  /// probabilities settle sooner, while the estimates are many standard errors off.
  [[nodiscard]] bool noise_is_moving() const { return noise_is_moving_; }

  /// Takes up a sample that was changed in place. The sites and the prior carry over.
  void follow_sample();

  /// Gives back the memory that only steps need.
  void finish() { pairs_.finish(); }

  [[nodiscard]] Evidence report(Team& team, const Interrupt& interrupt) const;

 private:
  [[nodiscard]] Survey survey() const { return {*shared_, residuals_, noise_, n_, caution_}; }
  [[nodiscard]] Index wanted_pairs() const;
  void start_sites(PairList& list, Index k) const;
  void renew_list(Team& team);
  void regress_nodes(const Effort& effort, double pace, Team& team);
  void learn_prior(Team& team);
  void choose_ridges();

  Index p_;
  double n_;  // less the mean
  double caution_;
  Premises premises_;
  EvidenceSettings settings_;
  double width_;
  double drift_ = infinity;  // the steps' changes since the list was made
  Index surveyed_for_ = 0;   // the pairs that were wanted then
  PairList list_;
  Unlisted unlisted_;
  std::unique_ptr<SharedRidge> shared_;
  std::vector<NodeRegression> regressions_;  // one for each member of a team
  Residuals residuals_;
  Mixture mixture_;
  Damping prior_damping_{1.0F};
  Vector noise_;  // each node's residual deviation
  double noise_lag_ = 0.0;
  bool noise_is_moving_ = false;
  double unlisted_site_ = 0.0;  // the mean variance of those sites
  Vector wanted_ridges_;        // for the next step
  Eigen::VectorXf ridges_;      // for each entry of the list
  PairPosteriors pairs_;
};

}  // namespace gslope

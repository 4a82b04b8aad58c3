#pragma once

#include "gslope/evidence/mixture.hpp"
#include "gslope/evidence/survey.hpp"

namespace gslope {

/// By which all variances are raised, with n rows besides the mean.
double caution_for(double n, double observed_share);

/// The pairs' half of expectation propagation: from the two views of a pair to its probability and
/// its next sites. Each bin of the unlisted pairs is treated as one pair that counts for many.
class PairPosteriors {
 public:
  /// Both must outlive it, and may change between updates.
  PairPosteriors(PairList& list, const Unlisted& unlisted) : list_(list), unlisted_(unlisted) {}

  /// Must follow a change of the bins.
  void forget_unlisted() { unlisted_probability_.resize(0); }

  /// Moves all sites. Returns how far the probabilities would have moved at full
  /// pace, relative to their sum.
  double update(const Mixture& prior, Team& team);

  /// From the last update: how many of the penalized pairs each component accounts for.
  [[nodiscard]] Vector counts(const Mixture& prior, Team& team) const;

  /// In each bin.
  [[nodiscard]] const Eigen::ArrayXd& unlisted_probability() const { return unlisted_probability_; }

  /// The sum of all probabilities.
  [[nodiscard]] double edges() const { return edges_; }

  /// The mean of the unlisted pairs' next sites, at full pace.
  [[nodiscard]] double unlisted_site_variance() const { return unlisted_site_variance_; }

  /// Gives back the memory that only updates need.
  void finish() { likelihoods_.clear(); }

  /// Of the listed pairs.
  [[nodiscard]] Evidence report(Team& team) const;

 private:
  Eigen::Array2d update_batch(Index first, Index count, const Mixture& prior,
                              Eigen::Ref<Eigen::MatrixXf> likelihoods);
  double update_unlisted(const Mixture& prior);

  PairList& list_;
  const Unlisted& unlisted_;
  /// For each run of pairs: a row for each, of zeros if the prior must not learn from it.
  std::vector<Eigen::MatrixXf> likelihoods_;
  double edges_ = 0.0, unlisted_site_variance_ = 0.0;
  Eigen::MatrixXf unlisted_likelihoods_;
  Eigen::ArrayXd unlisted_probability_;
};

}  // namespace gslope

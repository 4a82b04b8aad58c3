#include "gslope/evidence/pair_posteriors.hpp"

#include <algorithm>
#include <cmath>

namespace gslope {
namespace {

// Variances. A posterior wider than the estimate's error asks for a site of negative precision,
// which no regression could take. The widest site stands in, and is also a known edge's prior.
constexpr double widest_site = 0.3 * 0.3;
constexpr double forbidden_variance = 1e-12;  // as good as zero, but with an inverse

// The noise and the prior come from the same few rows, so small samples overstate. Variances are
// raised by this over n, which gives up some power for fewer false edges.
constexpr double caution_rows = 4.0;
// With under so many rows most edges are missed, and leave traces on the null pairs about them.
// Each row that is lacking adds this over n.
constexpr double few_rows = 99.0, caution_per_lacking_row = 0.05;

// A pair that swings slows quickly and recovers slowly, but never stops.
constexpr Damping::Rule pair_rule{1e-3F, 0.75F, 1.07F, 0.03F, 0.6F};

constexpr Index run = 8 * Mixture::batch;  // pairs whose likelihoods stay in cache

/// Beyond this estimate no component would be any good, and all their likelihoods could vanish.
double largest_estimate(double variance) { return 1.2 + 4.0 * variance; }

/// The precision of the site under which a view of this precision has the posterior's variance.
double stiffness(double variance, double precision) {
  return std::max(1.0 / variance - precision, 1.0 / widest_site);
}

/// Moves a site towards the one under which its regression has the posterior's mean and variance.
void match_moments(View& view, double mean, double variance, double pace) {
  const double own = stiffness(variance, view.precision);
  const double centre = mean + (mean - view.estimate) * view.precision / own;
  view.site_variance += pace * (1.0 / own - view.site_variance);
  view.site_mean += pace * (centre - view.site_mean);
}

/// A strong edge moves the two deviations with it, which steadies their ratio.
double standard_error(double estimate, double variance) {
  constexpr double noise_errors = 2.0;   // so that a size that may be noise earns nothing
  constexpr double largest_size = 0.99;  // so that some error is always left
  const double surely =
      std::clamp(std::abs(estimate) - noise_errors * std::sqrt(variance), 0.0, largest_size);
  return std::sqrt(variance * (1.0 - surely * surely));
}

}  // namespace

// Draws confirm whatever the evidence leant to, which magnifies a caution by the inverse of the
// observed share.
double caution_for(double n, double observed_share) {
  const double lacking = std::max(few_rows - n, 0.0);
  return 1.0 + (caution_rows * observed_share + caution_per_lacking_row * lacking) / n;
}

double PairPosteriors::update(const Mixture& prior, Team& team) {
  likelihoods_.resize((list_.size() + run - 1) / run);
  Eigen::Array2Xd sums = Eigen::Array2Xd::Zero(2, length(likelihoods_));
  team.run(length(likelihoods_), [&](Index number, int) {
    constexpr Index batch = Mixture::batch;
    const Index first = number * run, count = std::min(run, list_.size() - first);
    Eigen::MatrixXf& likelihoods = likelihoods_[number];
    likelihoods.resize((count + batch - 1) / batch * batch, prior.components());
    for (Index k = 0; k < count; k += batch) {
      sums.col(number) += update_batch(first + k, std::min(batch, count - k), prior,
                                       likelihoods.middleRows(k, batch));
    }
  });
  const double moves = sums.row(0).sum() + update_unlisted(prior);
  edges_ = sums.row(1).sum() + (unlisted_.counts * unlisted_probability_).sum();
  return moves / std::max(edges_, 1.0);
}

// Returns how far the probabilities would have moved at full pace, and their sum.
Eigen::Array2d PairPosteriors::update_batch(Index first, Index count, const Mixture& prior,
                                            Eigen::Ref<Eigen::MatrixXf> likelihoods) {
  Mixture::Batch estimates = Mixture::Batch::Zero(), variances = Mixture::Batch::Ones();
  for (Index k = 0; k < count; ++k) {
    const auto [estimate, variance] = list_.pooled(first + k);
    const double bound = largest_estimate(variance);
    estimates[k] = static_cast<float>(std::clamp(estimate, -bound, bound));
    variances[k] = static_cast<float>(variance);
  }
  const Mixture::Posterior posterior = prior.posterior(estimates, variances, likelihoods);
  likelihoods.bottomRows(Mixture::batch - count).setZero();
  Eigen::Array2d sums = Eigen::Array2d::Zero();
  for (Index k = 0; k < count; ++k) {
    ListedPair& pair = list_[first + k];
    double mean = estimates[k] + posterior.shift[k], variance = posterior.variance[k];
    float probability = posterior.probability[k];
    if (pair.role != PairRole::penalized) {
      const bool known = pair.role == PairRole::unpenalized;
      variance = known ? 1.0 / (1.0 / variances[k] + 1.0 / widest_site) : forbidden_variance;
      mean = estimates[k] * variance / variances[k];
      probability = known ? 1.0F : 0.0F;
      likelihoods.row(k).setZero();
    }
    const double move = probability - std::exchange(pair.probability, probability);
    sums += Eigen::Array2d(std::abs(move) / pair.damping.share(), probability);
    pair.damping.follow(move, pair_rule);
    for (const int side : {0, 1}) {
      match_moments(list_.view(first + k, side), mean, variance, pair.damping.share());
    }
  }
  return sums;
}

// Returns how far their probabilities moved, as if at a listed pair's usual pace.
double PairPosteriors::update_unlisted(const Mixture& prior) {
  const Eigen::ArrayXd earlier = unlisted_probability_;
  constexpr Index batch = Mixture::batch;
  const Index bins = unlisted_.counts.size();
  unlisted_likelihoods_.resize((bins + batch - 1) / batch * batch, prior.components());
  unlisted_probability_.resize(bins);
  double site_variances = 0.0;
  for (Index first = 0; first < bins; first += batch) {
    const Index count = std::min(batch, bins - first);
    Mixture::Batch estimates = Mixture::Batch::Zero(), variances = Mixture::Batch::Ones();
    for (Index k = 0; k < count; ++k) {
      const double variance = unlisted_.variances[first + k];
      const double estimate = unlisted_.sizes[first + k] * std::sqrt(variance);
      estimates[k] = static_cast<float>(std::min(estimate, largest_estimate(variance)));
      variances[k] = static_cast<float>(variance);
    }
    const Mixture::Posterior posterior =
        prior.posterior(estimates, variances, unlisted_likelihoods_.middleRows(first, batch));
    for (Index k = 0; k < count; ++k) {
      unlisted_probability_[first + k] = posterior.probability[k];
      site_variances +=
          unlisted_.counts[first + k] / stiffness(posterior.variance[k], 1.0 / variances[k]);
    }
  }
  unlisted_likelihoods_.conservativeResize(bins, Eigen::NoChange);
  unlisted_site_variance_ = site_variances / std::max<double>(list_.unlisted(), 1.0);
  if (earlier.size() == 0) return 0.0;
  return (unlisted_.counts * (unlisted_probability_ - earlier).abs()).sum() / pair_rule.most;
}

Vector PairPosteriors::counts(const Mixture& prior, Team& team) const {
  Matrix counts(prior.components(), length(likelihoods_));
  team.share(counts.cols(), pairs_per_task / run, [&](Index begin, Index end, int) {
    for (Index k = begin; k < end; ++k) {
      counts.col(k) = prior.counts(likelihoods_[k], Eigen::ArrayXf::Ones(likelihoods_[k].rows()));
    }
  });
  return counts.rowwise().sum() +
         prior.counts(unlisted_likelihoods_, unlisted_.counts.cast<float>());
}

Evidence PairPosteriors::report(Team& team) const {
  const Index size = list_.size();
  Evidence evidence{Variables(size), Variables(size), Vector(size), Vector(size), Vector(size), {}};
  team.share(size, pairs_per_task, [&](Index begin, Index end, int) {
    for (Index k = begin; k < end; ++k) {
      const auto [estimate, variance] = list_.pooled(k);
      evidence.rows[k] = list_[k].row;
      evidence.cols[k] = list_[k].col;
      evidence.probability[k] = std::min(list_[k].probability, 1.0F);
      evidence.estimate[k] = std::clamp(estimate, -1.0, 1.0);
      evidence.standard_error[k] = standard_error(estimate, variance);
    }
  });
  return evidence;
}

}  // namespace gslope

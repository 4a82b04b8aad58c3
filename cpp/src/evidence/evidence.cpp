#include "gslope/evidence/evidence.hpp"

#include <algorithm>
#include <cmath>
#include <utility>

#include "gslope/algebra/team.hpp"
#include "gslope/evidence/mixture.hpp"
#include "gslope/evidence/neighbourhood.hpp"
#include "gslope/evidence/regression.hpp"

namespace gslope {
namespace {

constexpr double widest_site = 0.3 * 0.3;

constexpr double settled_change = 0.01;

/// A damping factor that falls when the moves it damps swing back and forth.
class Damping {
 public:
  struct Rule {
    float smallest_move, fall, rise, least, most;
  };

  explicit Damping(float share) : share_(share) {}

  void follow(double move, const Rule& rule) {
    const bool counts = std::abs(move) > rule.smallest_move;
    const bool swings = counts && last_move_ * move < 0.0;
    share_ = std::clamp(share_ * (swings ? rule.fall : rule.rise), rule.least, rule.most);
    if (counts) last_move_ = static_cast<float>(move);
  }

  [[nodiscard]] double share() const { return share_; }

 private:
  float share_, last_move_ = 0.0F;
};

constexpr Damping::Rule pair_rule{1e-3F, 0.75F, 1.07F, 0.03F, 0.6F};
// With more columns than rows, the prior, the sites and the noise chase each other in a slow cycle.
constexpr Damping::Rule prior_rule{0.02F, 0.3F, 1.0F, 0.01F, 1.0F};

/// What is remembered of a pair between steps.
struct Track {
  float probability = 0.0F;
  Damping damping{0.5F};
};

/// Moves a site towards the one under which its regression has the posterior's mean and variance.
void match_moments(View& view, double mean, double variance, double pace) {
  const double stiffness = std::max(1.0 / variance - view.precision, 1.0 / widest_site);
  const double centre = mean + (mean - view.estimate) * view.precision / stiffness;
  view.site_variance += pace * (1.0 / stiffness - view.site_variance);
  view.site_mean += pace * (centre - view.site_mean);
}

class Propagation {
 public:
  Propagation(ConstMatrixRef sample, double n, const PairRole* roles, const Context& context)
      : p_(sample.rows()),
        n_(n),
        roles_(roles),
        context_(context),
        team_(p_ >= 64 ? context.threads : 1),
        views_(p_),
        shared_(sample, context.algebra),
        regressions_(team_.size(), NodeRegression(shared_, n)),
        mixture_(n, std::min(2.0 / static_cast<double>(p_), 0.5)),
        noise_(Vector::Ones(p_)),
        ridges_(p_, p_),
        likelihoods_(p_),
        tracks_(p_) {}

  Evidence run(const EvidenceSettings& settings) {
    Evidence evidence;
    start();
    // Widths grow slowly, since early sites say little. Beyond n, the ridge does as well.
    for (double width = 16.0; !evidence.settled && evidence.steps < settings.most_steps;) {
      ++evidence.steps;
      const bool thorough = evidence.steps < 4 || evidence.steps % 3 == 0;
      const Effort effort{static_cast<Index>(width), settings.faintest_candidate, thorough};
      regress_nodes(effort, 0.5 * std::sqrt(prior_damping_.share()));
      const double change = update_pairs();
      learn_prior();
      shared_.approach(ridges_.rowwise().mean().cast<double>());
      context_.progress(change);
      evidence.settled = change < settled_change && thorough && evidence.steps > 4;
      width = std::min(1.3 * width, std::max(n_, 16.0));
    }
    report(evidence);
    revise_by_neighbourhood(evidence.probability, mixture_.edge_share(), roles_,
                            context_.interrupt);
    return evidence;
  }

 private:
  template <typename Task>
  void for_nodes(Task task) {
    constexpr Index group = 8;  // whose views share cache lines
    team_.run((p_ + group - 1) / group, [&](Index number, int member) {
      if (member == 0) context_.interrupt();
      const Index end = p_ - number * group;
      for (Index node = std::max<Index>(end - group, 0); node < end; ++node) task(node, member);
    });
  }

  /// From a ridge regression of each node, with as much signal as noise.
  void start() {
    const double ridge = n_ / static_cast<double>(p_);
    shared_.approach(Vector::Constant(p_, ridge));
    regress_nodes({0, infinity, true}, 1.0);
    for_nodes([&](Index node, int) {
      for (Index other = 0; other < p_; ++other) {
        views_.of(node)[other].site_variance = ridge * noise_[other] * noise_[other] / n_;
      }
      const Index rows = (node + Mixture::batch - 1) / Mixture::batch * Mixture::batch;
      likelihoods_[node].resize(rows, mixture_.components());
      tracks_[node].resize(node);
    });
  }

  void regress_nodes(const Effort& effort, double pace) {
    Vector fresh(p_);
    for_nodes([&](Index node, int member) {
      fresh[node] =
          regressions_[member].run(node, noise_, effort, views_.of(node), ridges_.col(node).data());
    });
    noise_.array() *= (fresh.array() / noise_.array()).pow(pace);
  }

  /// Both nodes see the same evidence, so it is averaged. Returns an estimate and its variance.
  std::pair<double, double> pooled(Index row, Index col) {
    const View &a = views_.of(row)[col], &b = views_.of(col)[row];
    const double inverse = 1.0 / (a.precision + b.precision);
    // The noise and the prior come from the same few rows. Without this, small samples overstate.
    const double caution = 1.0 + 4.0 / n_;
    return {(a.precision * a.estimate + b.precision * b.estimate) * inverse,
            2.0 * inverse * caution};
  }

  /// Returns how far the probabilities would have moved at full pace, relative to their sum.
  double update_pairs() {
    Eigen::Array2Xd sums = Eigen::Array2Xd::Zero(2, p_);
    for_nodes([&](Index col, int) {
      for (Index first = 0; first < col; first += Mixture::batch) {
        sums.col(col) += update_batch(first, std::min(Mixture::batch, col - first), col);
      }
    });
    return sums.row(0).sum() / std::max(sums.row(1).sum(), 1.0);
  }

  Eigen::Array2d update_batch(Index first, Index count, Index col) {
    Mixture::Batch estimates = Mixture::Batch::Zero(), variances = Mixture::Batch::Ones();
    for (Index k = 0; k < count; ++k) {
      const auto [estimate, variance] = pooled(first + k, col);
      const double bound = 1.2 + 4.0 * variance;  // beyond it, no component would be any good
      estimates[k] = static_cast<float>(std::clamp(estimate, -bound, bound));
      variances[k] = static_cast<float>(variance);
    }
    auto likelihoods = likelihoods_[col].middleRows(first, Mixture::batch);
    const Mixture::Posterior posterior = mixture_.posterior(estimates, variances, likelihoods);
    likelihoods.bottomRows(Mixture::batch - count).setZero();
    Eigen::Array2d sums = Eigen::Array2d::Zero();
    for (Index k = 0; k < count; ++k) {
      const Index row = first + k;
      Track& track = tracks_[col][row];
      double mean = estimates[k] + posterior.shift[k], variance = posterior.variance[k];
      float probability = posterior.probability[k];
      if (const PairRole role = role_of(row, col); role != PairRole::penalized) {
        const bool known = role == PairRole::unpenalized;
        variance = known ? 1.0 / (1.0 / variances[k] + 1.0 / widest_site) : 1e-12;
        mean = estimates[k] * variance / variances[k];
        probability = known ? 1.0F : 0.0F;
        likelihoods.row(k).setZero();
      }
      const double move = probability - std::exchange(track.probability, probability);
      sums += Eigen::Array2d(std::abs(move) / track.damping.share(), probability);
      track.damping.follow(move, pair_rule);
      match_moments(views_.of(row)[col], mean, variance, track.damping.share());
      match_moments(views_.of(col)[row], mean, variance, track.damping.share());
    }
    return sums;
  }

  void learn_prior() {
    const Mixture earlier = mixture_;
    Matrix counts(mixture_.components(), p_);
    for (int round = 0; round < 5; ++round) {
      for_nodes([&](Index col, int) { counts.col(col) = mixture_.counts(likelihoods_[col]); });
      mixture_.learn(counts.rowwise().sum());
    }
    prior_damping_.follow(std::log(mixture_.edge_share() / earlier.edge_share()), prior_rule);
    // The sites lag behind the prior, so it may only move by a factor. Nor can a node have
    // neighbours for much of its rows and still tell them apart.
    const double pace = prior_damping_.share(), factor = std::pow(1.4, std::sqrt(pace));
    const double most =
        std::min(factor * earlier.edge_share(), n_ / (4.0 * static_cast<double>(p_)));
    mixture_.restrain(earlier, pace, std::min(earlier.edge_share() / factor, most), most);
  }

  void report(Evidence& evidence) {
    likelihoods_.clear();
    for (Matrix* matrix : {&evidence.probability, &evidence.estimate, &evidence.standard_error}) {
      matrix->setZero(p_, p_);
    }
    for_nodes([&](Index col, int) {
      for (Index row = 0; row < col; ++row) {
        const auto [estimate, variance] = pooled(row, col);
        evidence.probability(row, col) = std::min(tracks_[col][row].probability, 1.0F);
        evidence.estimate(row, col) = std::clamp(estimate, -1.0, 1.0);
        // A strong edge moves the two deviations with it, which steadies their ratio.
        const double surely = std::clamp(std::abs(estimate) - 2.0 * std::sqrt(variance), 0.0, 0.99);
        evidence.standard_error(row, col) = std::sqrt(variance * (1.0 - surely * surely));
      }
    });
    for (Matrix* matrix : {&evidence.probability, &evidence.estimate, &evidence.standard_error}) {
      mirror_upper(*matrix);
    }
  }

  [[nodiscard]] PairRole role_of(Index row, Index col) const {
    return roles_ != nullptr ? roles_[col * p_ + row] : PairRole::penalized;
  }

  Index p_;
  double n_;
  const PairRole* roles_;
  const Context& context_;
  Team team_;
  Views views_;
  SharedRidge shared_;
  std::vector<NodeRegression> regressions_;  // one for each member of the team
  Mixture mixture_;
  Damping prior_damping_{1.0F};
  Vector noise_;                              // each node's residual deviation
  Eigen::MatrixXf ridges_;                    // a column for each node
  std::vector<Eigen::MatrixXf> likelihoods_;  // of the pairs above each diagonal entry
  std::vector<std::vector<Track>> tracks_;    // likewise
};

}  // namespace

Evidence weigh_evidence(ConstMatrixRef sample, double n_samples, const PairRole* roles,
                        const EvidenceSettings& settings, const Context& context) {
  return Propagation(sample, n_samples - 1.0, roles, context).run(settings);
}

}  // namespace gslope

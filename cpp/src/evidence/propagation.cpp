#include "gslope/evidence/propagation.hpp"

#include <algorithm>
#include <cmath>

#include "gslope/evidence/neighbourhood.hpp"

namespace gslope {
namespace {

// Regressions take on candidates slowly, since each adds work and early sites say little.
constexpr double first_width = 16.0, width_growth = 1.3;

// With more columns than rows, the prior, the sites and the noise chase each other in a slow cycle.
// So the prior slows sharply when it swings and never recovers, and the noise slows with it.
constexpr Damping::Rule prior_rule{0.02F, 0.3F, 1.0F, 0.01F, 1.0F};
constexpr double noise_pace = 0.5;
// The relative error of a residual deviation, times the root of n, that no estimate would show.
constexpr double largest_noise_lag = 2.0;
// A sample that keeps changing makes the prior swing by chance, so it then has a steady pace.
constexpr float following_pace = 0.3F;

constexpr int prior_rounds = 5;  // of EM in a step: they are cheap, and each moves the prior little
// The sites lag behind the prior, so in a step the edges' share may only move by this factor.
constexpr double largest_prior_factor = 1.4;
// Nor can a node have neighbours for much of its rows and still tell them apart.
constexpr double rows_per_neighbour = 4.0;

// The prior starts sparse, as a chain is, and on few variables at no more than even odds.
constexpr double first_degree = 2.0, most_first_share = 0.5;

// A list has so many pairs for each variable, and so many more for each edge that is expected.
// Longer ones find no more.
constexpr double listed_per_variable = 8.0, listed_per_edge = 2.0;
// The list is renewed once the steps have moved the probabilities by this share of their sum, or
// it should be so many times as long.
constexpr double drift_between_surveys = 0.5, growth_between_surveys = 1.25;

// The unlisted pairs' sites make up the ridge. With fewer rows than columns the iteration diverges
// if that falls at full pace. With more, each step saved is a factorisation less.
constexpr double least_unlisted_pace = 0.6;

// With more rows, the standard errors would come near the rounding of a ridge in single precision.
constexpr double most_rows_for_floats = 1e6;

constexpr Index fewest_for_threads = 64;  // variables; fewer are too little work to share

/// The rows that set the prior's smallest size. Edges too small for the observed rows would take
/// over the share of the pairs that are none. But new edges must grow through the small sizes, and
/// with few rows those are the sizes of real edges, so the ladder rises only so far.
double resolving_rows(double n, double observed_share) {
  constexpr double least_share = 0.25, fewest_rows = 900.0;
  return std::max(n * std::max(observed_share, least_share), std::min(n, fewest_rows));
}

}  // namespace

int Propagation::useful_threads(Index p, int threads) {
  return p >= fewest_for_threads ? threads : 1;
}

Propagation::Propagation(const Correlations& sample, const Premises& premises,
                         const EvidenceSettings& settings, const LinearAlgebra& algebra, Team& team)
    : p_(sample.matrix.cols()),
      n_(premises.n_samples - 1.0),
      caution_(caution_for(n_, premises.observed_share)),
      premises_(premises),
      settings_(settings),
      width_(first_width),
      list_(p_, {}),
      shared_(SharedRidge::of(sample, algebra, !settings.lists_all && n_ < most_rows_for_floats)),
      mixture_(resolving_rows(n_, premises.observed_share),
               std::min(first_degree / static_cast<double>(p_), most_first_share)),
      noise_(Vector::Ones(p_)),
      wanted_ridges_(Vector::Constant(p_, n_ / static_cast<double>(p_))),
      pairs_(list_, unlisted_) {
  shared_->approach(wanted_ridges_, team);
  if (settings.lists_all) {
    list_ = PairList(p_, all_pairs(p_, premises, caution_));
  } else {
    residuals_ = {Eigen::MatrixXf(shared_->basis_weights().size(), p_), Vector(p_)};
  }
  regress_nodes({0, infinity, true}, 1.0, team);
  for (Index k = 0; k < list_.size(); ++k) start_sites(list_, k);
  unlisted_site_ = noise_.cwiseAbs2().mean() / static_cast<double>(p_);
}

double Propagation::step(bool thorough, Team& team) {
  if (needs_survey()) {
    renew_list(team);
    thorough = true;  // the new pairs have no precisions yet
  }
  shared_->approach(wanted_ridges_, team);
  const Effort effort{static_cast<Index>(width_), settings_.faintest_candidate, thorough};
  regress_nodes(effort, noise_pace * std::sqrt(prior_damping_.share()), team);
  const double change = pairs_.update(mixture_, team);
  drift_ += change;
  learn_prior(team);
  choose_ridges();
  // Beyond n candidates, the ridge does as well.
  width_ = std::min(width_growth * width_, std::max(n_, first_width));
  return change;
}

bool Propagation::needs_survey() const {
  const bool is_short = static_cast<double>(wanted_pairs()) >
                        growth_between_surveys * static_cast<double>(surveyed_for_);
  return list_.unlisted() > 0 && (drift_ > drift_between_surveys || is_short);
}

Index Propagation::wanted_pairs() const {
  const double expected = mixture_.edge_share() * static_cast<double>(triangle_size(p_ - 1));
  return static_cast<Index>(listed_per_variable * static_cast<double>(p_) +
                            listed_per_edge * std::max(expected, pairs_.edges()));
}

void Propagation::follow_sample() {
  shared_->forget();
  prior_damping_ = Damping(following_pace);
  for (Index k = 0; k < list_.size(); ++k) list_[k].damping = Damping(first_pair_pace);
}

Evidence Propagation::report(Team& team, const Interrupt& interrupt) const {
  Evidence evidence = pairs_.report(team);
  FaintPairs faint;
  if (list_.unlisted() > 0) {
    const Eigen::ArrayXd& probability = pairs_.unlisted_probability();
    evidence.unlisted = survey().evidence();
    evidence.unlisted.sizes = unlisted_.sizes;
    evidence.unlisted.counts = unlisted_.counts;
    evidence.unlisted.probability = probability;
    faint.count = unlisted_.counts.sum();
    faint.mean = (unlisted_.counts * probability).sum() / std::max(faint.count, 1.0);
    faint.mean_square =
        (unlisted_.counts * probability.square()).sum() / std::max(faint.count, 1.0);
  }
  revise_by_neighbourhood(list_, evidence.probability, faint, mixture_.edge_share(),
                          premises_.roles, interrupt);
  return evidence;
}

// They are the shared ridge, which stood in for them so far.
void Propagation::start_sites(PairList& list, Index k) const {
  const auto site_for = [this](Index other) {
    return shared_->ridges()[other] * noise_[other] * noise_[other] / n_;
  };
  list.view(k, 0).site_variance = site_for(list[k].col);
  list.view(k, 1).site_variance = site_for(list[k].row);
}

void Propagation::renew_list(Team& team) {
  const Index wanted = surveyed_for_ = wanted_pairs();
  // The survey understates the z of such pairs, and the revision learns from them.
  const auto close = pairs_with_common_neighbours(list_, wanted, [&team] { team.heed(0); });
  PairList fresh(p_, survey().choose(list_, premises_, wanted, close, unlisted_, team));
  for (Index k = 0, old = 0; k < fresh.size(); ++k) {
    while (old < list_.size() && list_[old] < fresh[k]) ++old;
    if (old == list_.size() || fresh[k] < list_[old]) {
      start_sites(fresh, k);
      continue;
    }
    fresh[k] = list_[old];
    for (const int side : {0, 1}) fresh.view(k, side) = list_.view(old, side);
  }
  list_ = std::move(fresh);
  pairs_.forget_unlisted();
  drift_ = 0.0;
}

void Propagation::regress_nodes(const Effort& effort, double pace, Team& team) {
  constexpr Index nodes_per_task = 8;
  while (length(regressions_) < team.size()) regressions_.emplace_back(*shared_, n_);
  ridges_.resize(list_.first_entry(p_));
  Vector fresh(p_);
  team.share(p_, nodes_per_task, [&](Index begin, Index end, int member) {
    for (Index node = begin; node < end; ++node) {
      float* ridges = ridges_.data() + list_.first_entry(node);
      fresh[node] = regressions_[member].run(node, noise_, effort, list_, ridges, residuals_);
    }
  });
  const double lag = (fresh.array() / noise_.array()).log().abs().maxCoeff() * std::sqrt(n_);
  noise_is_moving_ = lag > largest_noise_lag && lag < noise_lag_;
  noise_lag_ = lag;
  noise_.array() *= (fresh.array() / noise_.array()).pow(pace);
}

void Propagation::learn_prior(Team& team) {
  const Mixture earlier = mixture_;
  for (int round = 0; round < prior_rounds; ++round) mixture_.learn(pairs_.counts(mixture_, team));
  prior_damping_.follow(std::log(mixture_.edge_share() / earlier.edge_share()), prior_rule);
  const double pace = prior_damping_.share(),
               factor = std::pow(largest_prior_factor, std::sqrt(pace));
  const double most =
      std::min(factor * earlier.edge_share(), n_ / (rows_per_neighbour * static_cast<double>(p_)));
  mixture_.restrain(earlier, pace, std::min(earlier.edge_share() / factor, most), most);
}

// Each is the mean, over all nodes, of the ridge that would best stand in for their sites.
void Propagation::choose_ridges() {
  const double pace = std::clamp(n_ / static_cast<double>(p_), least_unlisted_pace, 1.0);
  unlisted_site_ += pace * (pairs_.unlisted_site_variance() - unlisted_site_);
  const double unlisted = n_ * unlisted_site_;
  for (Index node = 0; node < p_; ++node) {
    wanted_ridges_[node] =
        static_cast<double>(p_ - list_.count(node)) * unlisted / (noise_[node] * noise_[node]);
  }
  const std::int32_t* members = list_.members(0);
  for (Index entry = 0; entry < ridges_.size(); ++entry) {
    wanted_ridges_[members[entry]] += ridges_[entry];
  }
  wanted_ridges_ /= static_cast<double>(p_);
}

}  // namespace gslope

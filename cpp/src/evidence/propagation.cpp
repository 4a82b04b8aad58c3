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
// A sample that keeps changing makes the prior swing by chance, so it then has a steady pace.
constexpr float following_pace = 0.3F;

constexpr int prior_rounds = 5;  // of EM in a step: they are cheap, and each moves the prior little
// The sites lag behind the prior, so in a step the edges' share may only move by this factor.
constexpr double largest_prior_factor = 1.4;
// Nor can a node have neighbours for much of its rows and still tell them apart.
constexpr double rows_per_neighbour = 4.0;

// The prior starts sparse, as a chain is, and on few variables at no more than even odds.
constexpr double first_degree = 2.0, most_first_share = 0.5;

constexpr Index fewest_for_threads = 64;  // variables; fewer are too little work to share

/// The rows that set the prior's smallest size. Edges too small for the observed rows would take
/// over the share of the pairs that are none. But new edges must grow through the small sizes, and
/// with few rows those are the sizes of real edges, so the ladder rises only so far.
double resolving_rows(double n, double observed_share) {
  constexpr double least_share = 0.25, fewest_rows = 900.0;
  return std::max(n * std::max(observed_share, least_share), std::min(n, fewest_rows));
}

template <typename Task>
void for_nodes(Index p, Team& team, Task task) {
  constexpr Index group = 8;  // whose views share cache lines
  team.run((p + group - 1) / group, [&](Index number, int member) {
    const Index end = p - number * group;
    for (Index node = std::max<Index>(end - group, 0); node < end; ++node) task(node, member);
  });
}

}  // namespace

int Propagation::useful_threads(Index p, int threads) {
  return p >= fewest_for_threads ? threads : 1;
}

Propagation::Propagation(ConstMatrixRef sample, const Premises& premises, double faintest_candidate,
                         const LinearAlgebra& algebra, Team& team)
    : p_(sample.rows()),
      n_(premises.n_samples - 1.0),
      roles_(premises.roles),
      faintest_candidate_(faintest_candidate),
      width_(first_width),
      views_(p_),
      shared_(sample, algebra),
      mixture_(resolving_rows(n_, premises.observed_share),
               std::min(first_degree / static_cast<double>(p_), most_first_share)),
      noise_(Vector::Ones(p_)),
      ridges_(p_, p_),
      pairs_(views_, p_, n_, premises) {
  const double ridge = n_ / static_cast<double>(p_);
  shared_.approach(Vector::Constant(p_, ridge));
  regress_nodes({0, infinity, true}, 1.0, team);
  for_nodes(p_, team, [&](Index node, int) {
    for (Index other = 0; other < p_; ++other) {
      views_.of(node)[other].site_variance = ridge * noise_[other] * noise_[other] / n_;
    }
    pairs_.start(node, mixture_.components());
  });
}

double Propagation::step(bool thorough, Team& team) {
  const Effort effort{static_cast<Index>(width_), faintest_candidate_, thorough};
  regress_nodes(effort, noise_pace * std::sqrt(prior_damping_.share()), team);
  const double change = update_pairs(team);
  learn_prior(team);
  shared_.approach(ridges_.rowwise().mean().cast<double>());
  // Beyond n candidates, the ridge does as well.
  width_ = std::min(width_growth * width_, std::max(n_, first_width));
  return change;
}

void Propagation::follow_sample() {
  shared_.factor();
  prior_damping_ = Damping(following_pace);
  for (Index col = 0; col < p_; ++col) pairs_.reset_paces(col);
}

Evidence Propagation::report(Team& team, const Interrupt& interrupt) const {
  Evidence evidence;
  const auto matrices = {&evidence.probability, &evidence.estimate, &evidence.standard_error};
  for (Matrix* matrix : matrices) matrix->setZero(p_, p_);
  for_nodes(p_, team, [&](Index col, int) { pairs_.report(col, evidence); });
  for (Matrix* matrix : matrices) mirror_upper(*matrix);
  revise_by_neighbourhood(evidence.probability, mixture_.edge_share(), roles_, interrupt);
  return evidence;
}

void Propagation::regress_nodes(const Effort& effort, double pace, Team& team) {
  while (length(regressions_) < team.size()) regressions_.emplace_back(shared_, n_);
  Vector fresh(p_);
  for_nodes(p_, team, [&](Index node, int member) {
    fresh[node] =
        regressions_[member].run(node, noise_, effort, views_.of(node), ridges_.col(node).data());
  });
  noise_.array() *= (fresh.array() / noise_.array()).pow(pace);
}

double Propagation::update_pairs(Team& team) {
  Eigen::Array2Xd sums(2, p_);
  for_nodes(p_, team, [&](Index col, int) { sums.col(col) = pairs_.update(col, mixture_); });
  return sums.row(0).sum() / std::max(sums.row(1).sum(), 1.0);
}

void Propagation::learn_prior(Team& team) {
  const Mixture earlier = mixture_;
  Matrix counts(mixture_.components(), p_);
  for (int round = 0; round < prior_rounds; ++round) {
    for_nodes(p_, team,
              [&](Index col, int) { counts.col(col) = mixture_.counts(pairs_.likelihoods(col)); });
    mixture_.learn(counts.rowwise().sum());
  }
  prior_damping_.follow(std::log(mixture_.edge_share() / earlier.edge_share()), prior_rule);
  const double pace = prior_damping_.share(),
               factor = std::pow(largest_prior_factor, std::sqrt(pace));
  const double most =
      std::min(factor * earlier.edge_share(), n_ / (rows_per_neighbour * static_cast<double>(p_)));
  mixture_.restrain(earlier, pace, std::min(earlier.edge_share() / factor, most), most);
}

}  // namespace gslope

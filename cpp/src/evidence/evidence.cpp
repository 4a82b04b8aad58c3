#include "gslope/evidence/evidence.hpp"

#include <algorithm>
#include <cmath>

#include "gslope/algebra/team.hpp"
#include "gslope/evidence/neighbourhood.hpp"
#include "gslope/evidence/pair_posteriors.hpp"
#include "gslope/evidence/regression.hpp"

namespace gslope {
namespace {

// Of the probabilities' sum, in a full step. Less takes more steps, for digits that mean little.
constexpr double settled_change = 0.01;

// Precisions cost the most and change slowly, so after the first steps only some renew them all.
// The iteration may settle only at such a step, once those first ones are past.
constexpr int opening_steps = 4, thorough_interval = 3;

// Regressions take on candidates slowly, since each adds work and early sites say little.
constexpr double first_width = 16.0, width_growth = 1.3;

// With more columns than rows, the prior, the sites and the noise chase each other in a slow cycle.
// So the prior slows sharply when it swings and never recovers, and the noise slows with it.
constexpr Damping::Rule prior_rule{0.02F, 0.3F, 1.0F, 0.01F, 1.0F};
constexpr double noise_pace = 0.5;

constexpr int prior_rounds = 5;  // of EM in a step: they are cheap, and each moves the prior little
// The sites lag behind the prior, so in a step the edges' share may only move by this factor.
constexpr double largest_prior_factor = 1.4;
// Nor can a node have neighbours for much of its rows and still tell them apart.
constexpr double rows_per_neighbour = 4.0;

// The prior starts sparse, as a chain is, and on few variables at no more than even odds.
constexpr double first_degree = 2.0, most_first_share = 0.5;

constexpr Index fewest_for_threads = 64;  // variables; fewer are too little work to share

class Propagation {
 public:
  Propagation(ConstMatrixRef sample, double n, const PairRole* roles, const Context& context)
      : p_(sample.rows()),
        n_(n),
        roles_(roles),
        context_(context),
        team_(p_ >= fewest_for_threads ? context.threads : 1, context.interrupt),
        views_(p_),
        shared_(sample, context.algebra),
        regressions_(team_.size(), NodeRegression(shared_, n)),
        mixture_(n, std::min(first_degree / static_cast<double>(p_), most_first_share)),
        noise_(Vector::Ones(p_)),
        ridges_(p_, p_),
        pairs_(views_, p_, n, roles) {}

  Evidence run(const EvidenceSettings& settings) {
    Evidence evidence;
    start();
    const double most_width = std::max(n_, first_width);  // beyond n, the ridge does as well
    for (double width = first_width; !evidence.settled && evidence.steps < settings.most_steps;) {
      ++evidence.steps;
      const bool thorough =
          evidence.steps < opening_steps || evidence.steps % thorough_interval == 0;
      const Effort effort{static_cast<Index>(width), settings.faintest_candidate, thorough};
      regress_nodes(effort, noise_pace * std::sqrt(prior_damping_.share()));
      const double change = update_pairs();
      learn_prior();
      shared_.approach(ridges_.rowwise().mean().cast<double>());
      context_.progress(change);
      evidence.settled = change < settled_change && thorough && evidence.steps > opening_steps;
      width = std::min(width_growth * width, most_width);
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
      pairs_.start(node, mixture_.components());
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

  /// Returns how far the probabilities would have moved at full pace, relative to their sum.
  double update_pairs() {
    Eigen::Array2Xd sums(2, p_);
    for_nodes([&](Index col, int) { sums.col(col) = pairs_.update(col, mixture_); });
    return sums.row(0).sum() / std::max(sums.row(1).sum(), 1.0);
  }

  void learn_prior() {
    const Mixture earlier = mixture_;
    Matrix counts(mixture_.components(), p_);
    for (int round = 0; round < prior_rounds; ++round) {
      for_nodes(
          [&](Index col, int) { counts.col(col) = mixture_.counts(pairs_.likelihoods(col)); });
      mixture_.learn(counts.rowwise().sum());
    }
    prior_damping_.follow(std::log(mixture_.edge_share() / earlier.edge_share()), prior_rule);
    const double pace = prior_damping_.share(),
                 factor = std::pow(largest_prior_factor, std::sqrt(pace));
    const double most = std::min(factor * earlier.edge_share(),
                                 n_ / (rows_per_neighbour * static_cast<double>(p_)));
    mixture_.restrain(earlier, pace, std::min(earlier.edge_share() / factor, most), most);
  }

  void report(Evidence& evidence) {
    pairs_.finish();
    for (Matrix* matrix : {&evidence.probability, &evidence.estimate, &evidence.standard_error}) {
      matrix->setZero(p_, p_);
    }
    for_nodes([&](Index col, int) { pairs_.report(col, evidence); });
    for (Matrix* matrix : {&evidence.probability, &evidence.estimate, &evidence.standard_error}) {
      mirror_upper(*matrix);
    }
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
  Vector noise_;            // each node's residual deviation
  Eigen::MatrixXf ridges_;  // a column for each node
  PairPosteriors pairs_;
};

}  // namespace

Evidence weigh_evidence(ConstMatrixRef sample, double n_samples, const PairRole* roles,
                        const EvidenceSettings& settings, const Context& context) {
  return Propagation(sample, n_samples - 1.0, roles, context).run(settings);
}

}  // namespace gslope

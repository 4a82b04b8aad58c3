#include "gslope/draws/chain.hpp"

#include <algorithm>
#include <cmath>
#include <random>

namespace gslope {
namespace {

// Of the evidence, on the first table. Later ones differ little, so they go on from there.
constexpr int opening_steps = 10;
constexpr int thorough_interval = 3;  // draws; see Propagation::step

// Standard errors, for the largest move in fitting a law to its graph. A hundredth gives the same.
constexpr double tolerated_errors = 1.0;

// A few rows of independent columns give collinear ones a law too. A column that shows little gets
// more, since it fits almost any correlation, and the draws would wander towards the extremes.
constexpr double least_imagined_rows = 0.1, imagined_rows_if_blank = 15.0;

}  // namespace

Tally::Tally(Index p) {
  for (Matrix* sum :
       {&probability, &estimate, &squared_estimate, &variance, &assumed, &correlation}) {
    sum->setZero(p, p);
  }
}

Chain::Chain(const Observed& observed, const Premises& premises, double faintest_candidate,
             std::uint64_t seed)
    : premises_(premises),
      faintest_candidate_(faintest_candidate),
      is_standard_(std::count(observed.are_levels.begin(), observed.are_levels.end(), true) > 0),
      random_(seed),
      table_(observed),
      laws_(observed.cells.cols()),
      correlation_(length(laws_), length(laws_)),
      assumed_(Matrix::Zero(length(laws_), length(laws_))) {}

void Chain::restart_evidence(double observed_share) {
  premises_.observed_share = observed_share;
  propagation_.reset();
}

void Chain::draw(Tally& tally, const Context& context, Team& team) {
  table_.redraw(laws_, random_, team);
  const Moments moments = table_.moments(correlation_, context);
  const Evidence evidence = weigh(context, team);
  tally.probability += evidence.probability;
  tally.estimate += evidence.estimate;
  tally.squared_estimate += evidence.estimate.cwiseAbs2();
  tally.variance += evidence.standard_error.cwiseAbs2();
  tally.assumed += assumed_;
  tally.correlation += correlation_;
  draw_laws(draw_graph(evidence), moments, context);
}

Evidence Chain::weigh(const Context& context, Team& team) {
  if (propagation_) {
    propagation_->follow_sample();
    propagation_->step(++draws_ % thorough_interval == 0, team);
  } else {
    propagation_.emplace(correlation_, premises_, faintest_candidate_, context.algebra, team);
    for (int step = 0; step < opening_steps; ++step) propagation_->step(true, team);
  }
  return propagation_->report(team, context.interrupt);
}

Graph Chain::draw_graph(const Evidence& evidence) {
  std::uniform_real_distribution<double> uniform;
  assumed_.setZero();
  Graph graph(laws_.size());
  for (std::int32_t col = 0; col < length(graph); ++col) {
    for (std::int32_t row = 0; row < col; ++row) {
      if (uniform(random_) >= evidence.probability(row, col)) continue;
      graph[row].push_back(col);
      graph[col].push_back(row);
      assumed_(row, col) = assumed_(col, row) = evidence.estimate(row, col);
    }
  }
  return graph;
}

void Chain::draw_laws(const Graph& graph, const Moments& moments, const Context& context) {
  const double n = premises_.n_samples;
  const Vector imagined_rows =
      least_imagined_rows + imagined_rows_if_blank * table_.blankness().array().pow(4);
  NormalLaw law(correlation_, moments, n, imagined_rows, context.algebra, random_);
  if (is_standard_) {
    law.moments.mean.setZero();
    law.moments.deviation.setOnes();
  }
  laws_ = conditionals_on(graph, law, tolerated_errors / std::sqrt(n), context.interrupt);
}

}  // namespace gslope

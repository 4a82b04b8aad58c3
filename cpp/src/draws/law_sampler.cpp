#include "gslope/draws/law_sampler.hpp"

#include <cmath>

#include "gslope/draws/distributions.hpp"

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

LawSampler::LawSampler(const Premises& premises, double faintest_candidate, const Vector& blankness,
                       bool is_standard)
    : premises_(premises),
      faintest_candidate_(faintest_candidate),
      imagined_rows_(least_imagined_rows + imagined_rows_if_blank * blankness.array().pow(4)),
      is_standard_(is_standard),
      correlation_(blankness.size(), blankness.size()),
      assumed_(Matrix::Zero(blankness.size(), blankness.size())) {}

void LawSampler::restart_evidence(double observed_share) {
  premises_.observed_share = observed_share;
  propagation_.reset();
}

Evidence LawSampler::weigh(const Context& context, Team& team) {
  if (propagation_) {
    propagation_->follow_sample();
    propagation_->step(++draws_ % thorough_interval == 0, team);
  } else {
    EvidenceSettings settings;
    settings.faintest_candidate = faintest_candidate_;
    propagation_.emplace(Correlations{correlation_}, premises_, settings, context.algebra, team);
    for (int step = 0; step < opening_steps; ++step) propagation_->step(true, team);
  }
  return propagation_->report(team, context.interrupt);
}

std::vector<Conditional> LawSampler::draw(const Evidence& evidence, const Moments& moments,
                                          Random& random, const Context& context) {
  const Graph graph = draw_graph(evidence, random);
  const double n = premises_.n_samples;
  NormalLaw law(correlation_, moments, n, imagined_rows_, context.algebra, random);
  if (is_standard_) {
    law.moments.mean.setZero();
    law.moments.deviation.setOnes();
  }
  return conditionals_on(graph, law, tolerated_errors / std::sqrt(n), context.interrupt);
}

Graph LawSampler::draw_graph(const Evidence& evidence, Random& random) {
  assumed_.setZero();
  Graph graph(assumed_.cols());
  for (Index k = 0; k < length(evidence.rows); ++k) {
    if (uniform(random) >= evidence.probability[k]) continue;
    const std::int32_t row = evidence.rows[k], col = evidence.cols[k];
    graph[row].push_back(col);
    graph[col].push_back(row);
    assumed_(row, col) = assumed_(col, row) = evidence.estimate[k];
  }
  return graph;
}

}  // namespace gslope

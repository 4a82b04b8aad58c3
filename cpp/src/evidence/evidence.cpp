#include "gslope/evidence/evidence.hpp"

#include "gslope/evidence/propagation.hpp"

namespace gslope {
namespace {

// Of the probabilities' sum, in a full step. Less takes more steps, for digits that mean little.
constexpr double settled_change = 0.01;

// After the first steps only some are thorough. The iteration may settle only at such a step, once
// those first ones are past.
constexpr int opening_steps = 4, thorough_interval = 3;
// Only up to this step does it wait for the noise. On columns that all but determine each other,
// that goes on falling until false edges come in.
constexpr int last_wait = 2 * thorough_interval;

}  // namespace

Evidence weigh_evidence(const Correlations& sample, const Premises& premises,
                        const EvidenceSettings& settings, const Context& context) {
  Team team(Propagation::useful_threads(sample.matrix.cols(), context.threads), context.interrupt);
  Propagation propagation(sample, premises, settings, context.algebra, team);
  int steps = 0;
  bool settled = false;
  while (!settled && steps < settings.most_steps) {
    ++steps;
    const bool thorough = steps < opening_steps || steps % thorough_interval == 0;
    const double change = propagation.step(thorough, team);
    context.progress(change);
    settled = change < settled_change && thorough && steps > opening_steps &&
              !propagation.needs_survey() && (steps > last_wait || !propagation.noise_is_moving());
  }
  propagation.finish();
  Evidence evidence = propagation.report(team, context.interrupt);
  evidence.steps = steps;
  evidence.settled = settled;
  return evidence;
}

}  // namespace gslope

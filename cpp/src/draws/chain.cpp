#include "gslope/draws/chain.hpp"

namespace gslope {

DrawSums::DrawSums(Index p) {
  for (Matrix* sum :
       {&probability, &estimate, &squared_estimate, &variance, &assumed, &correlation}) {
    sum->setZero(p, p);
  }
}

Chain::Chain(const Observed& observed, const Premises& premises, double faintest_candidate,
             std::uint64_t seed)
    : random_(seed),
      table_(observed),
      laws_(observed.cells.cols()),
      sampler_(premises, faintest_candidate, table_.blankness(), observed.has_levels()) {}

void Chain::draw(DrawSums& sums, const Context& context, Team& team) {
  table_.redraw(laws_, random_, team);
  const Moments moments = table_.moments(sampler_.correlation(), context);
  const Evidence evidence = sampler_.weigh(context, team);
  for (Index k = 0; k < length(evidence.rows); ++k) {
    const auto add = [row = evidence.rows[k], col = evidence.cols[k]](Matrix& sum, double value) {
      sum(col, row) = sum(row, col) += value;
    };
    add(sums.probability, evidence.probability[k]);
    add(sums.estimate, evidence.estimate[k]);
    add(sums.squared_estimate, evidence.estimate[k] * evidence.estimate[k]);
    add(sums.variance, evidence.standard_error[k] * evidence.standard_error[k]);
  }
  sums.assumed += sampler_.assumed();
  sums.correlation += sampler_.correlation();
  laws_ = sampler_.draw(evidence, moments, random_, context);
}

}  // namespace gslope

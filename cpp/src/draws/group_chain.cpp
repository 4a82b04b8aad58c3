#include "gslope/draws/group_chain.hpp"

#include <algorithm>

#include "gslope/draws/doubt.hpp"
#include "gslope/draws/law_sampler.hpp"

namespace gslope {
namespace {

constexpr int comparisons = 8;  // their noise also averages out over the rows

/// A group's table. In the last third of the draws, a shadow of it is drawn under the same laws. By
/// the last few the two are independent, and show what is unknown.
struct Group {
  Group(const Observed& observed, double share_of_rows)
      : share(share_of_rows),
        table(observed),
        laws(observed.cells.cols()),
        doubt(observed.cells.rows(), observed.cells.cols()) {}

  void redraw(int left, int draws, Random& random, Team& team) {
    table.redraw(laws, random, team);
    if (3 * left > draws) return;
    if (!shadow) shadow.emplace(table);
    shadow->redraw(laws, random, team);
    if (left < comparisons) doubt.compare(table, *shadow, laws, team);
  }

  double share;
  LatentTable table;
  std::optional<LatentTable> shadow;
  std::vector<Conditional> laws;
  Moments moments;
  Doubt doubt;
};

/// The same laws, for columns that are stretched and then shifted by these moments.
std::vector<Conditional> in_units(std::vector<Conditional> laws, const Moments& moments) {
  const Eigen::VectorXf shift = moments.mean.cast<float>(), unit = moments.deviation.cast<float>();
  for (Index col = 0; col < length(laws); ++col) {
    Conditional& law = laws[col];
    law.slopes = unit[col] * law.slopes.cwiseQuotient(unit(law.neighbours));
    law.intercept = shift[col] + unit[col] * law.intercept - law.slopes.dot(shift(law.neighbours));
    law.mean = shift[col] + unit[col] * law.mean;
    law.deviation *= unit[col];
    law.spread *= unit[col];
  }
  return laws;
}

}  // namespace

std::vector<CompletedGroup> complete_groups(const std::vector<Observed>& groups,
                                            const Premises& premises, double faintest_candidate,
                                            int draws, std::uint64_t seed, const Context& context) {
  const Index p = groups.front().cells.cols();
  double n = 0.0;
  for (const Observed& each : groups) n += static_cast<double>(each.cells.rows());
  std::vector<Group> drawn;
  drawn.reserve(groups.size());
  Vector blankness = Vector::Zero(p);
  for (const Observed& each : groups) {
    const Group& group = drawn.emplace_back(each, static_cast<double>(each.cells.rows()) / n);
    blankness += group.share * group.table.blankness();
  }
  const bool is_standard = std::any_of(groups.begin(), groups.end(),
                                       [](const Observed& each) { return each.has_levels(); });
  LawSampler sampler(premises, faintest_candidate, blankness, is_standard);
  Team team(Propagation::useful_threads(p, context.threads), context.interrupt);
  Random random(seed);
  Matrix own(p, p);
  for (int left = draws - 1;; --left) {
    sampler.correlation().setZero();
    for (Group& group : drawn) {
      group.redraw(left, draws, random, team);
      group.moments = group.table.moments(own, context);
      sampler.correlation() += group.share * own;
    }
    context.progress(left);
    if (left <= 0) break;
    const std::vector<Conditional> laws = sampler.draw(
        sampler.weigh(context, team), {Vector::Zero(p), Vector::Ones(p)}, random, context);
    for (Group& group : drawn) group.laws = is_standard ? laws : in_units(laws, group.moments);
  }
  std::vector<CompletedGroup> completed;
  completed.reserve(drawn.size());
  for (Group& group : drawn) {
    completed.push_back(
        {group.table.weighted_rows(group.moments.mean), group.doubt.information(context.algebra)});
  }
  return completed;
}

}  // namespace gslope

#include "gslope/permutations/permute.hpp"

#include <algorithm>
#include <atomic>
#include <stdexcept>

#include "gslope/algebra/team.hpp"
#include "gslope/draws/random.hpp"
#include "gslope/permutations/ranking.hpp"

namespace gslope {
namespace {

constexpr double parts_of_statistic = 0x1p20;
constexpr double largest_statistic = 1e7;  // whose parts fit for a million permutations

/// Of one permutation of the labels.
struct Statistics {
  void measure(const Eigen::ArrayXd& q, const PairStatistic& definition) {
    const auto weights = definition.weights.array();
    const auto scaled = q / definition.scales.array();
    pairs = (scaled < largest_statistic).select(scaled, largest_statistic);  // which NaN is not
    nodes.resize(length(definition.neighbours));
    sum_by_node(weights * pairs, nodes);
    largest = (weights > 0.0).select(pairs, 0.0).maxCoeff();
  }

  Eigen::ArrayXd pairs, nodes;
  double largest = 0.0;
};

/// What the observed groups gave. See Strengths.
struct Observed : Statistics {
  Matrix contrasts;
  Eigen::ArrayXXd differences;  // lowered enough for rounding not to break a tie
};

/// One thread's share of the permutations.
struct Worker {
  Worker(const GroupedRows& rows, const PairStatistic& definition)
      : disagreement(rows, definition.neighbours),
        sums(Counts::Zero(definition.weights.size())),
        histogram(Counts::Zero(Ranking::bins)),
        node_exceedances(Counts::Zero(rows.variables())),
        strength_exceedances(MatrixOf<std::int64_t>::Zero(rows.variables() + 1, 2)) {
    if (definition.signs) {
      strengths.emplace(*definition.signs, rows.variables(), length(rows.groups_by_size()));
    }
  }

  /// Under `labels`, in one of the completed tables.
  void measure(Index table, const PairStatistic& definition) {
    const auto watcher = [this](std::int32_t group, const Partials& partials) {
      if (strengths) strengths->measure(group, partials.estimate(), partials);
    };
    shuffled.measure(disagreement.under(labels, table, watcher), definition);
  }

  void count(const Observed& observed, const Ranking& ranking) {
    sums += (shuffled.pairs * parts_of_statistic).cast<std::int64_t>();
    ranking.place(shuffled.pairs, disagreement, places);
    ranking.count(places, histogram);
    node_exceedances += (shuffled.nodes >= nearly * observed.nodes).cast<std::int64_t>();
    sum_exceedances += static_cast<Index>(shuffled.nodes.sum() >= nearly * observed.nodes.sum());
    max_exceedances += static_cast<Index>(shuffled.largest >= nearly * observed.largest);
    if (strengths) {
      strength_exceedances += (strengths->differences(observed.contrasts) >= observed.differences)
                                  .cast<std::int64_t>()
                                  .matrix();
    }
  }

  void add(const Worker& other) {
    sums += other.sums;
    histogram += other.histogram;
    node_exceedances += other.node_exceedances;
    sum_exceedances += other.sum_exceedances;
    max_exceedances += other.max_exceedances;
    strength_exceedances += other.strength_exceedances;
  }

  Disagreement disagreement;
  std::optional<Strengths> strengths;
  Variables labels;
  Statistics shuffled;
  Eigen::ArrayXd places;
  Counts sums, histogram, node_exceedances;
  MatrixOf<std::int64_t> strength_exceedances;
  Index sum_exceedances = 0, max_exceedances = 0;
};

void check(const PairStatistic& definition, Index p) {
  const Index pairs = triangle_size(p - 1);
  check_neighbours(definition.neighbours, p);
  const std::optional<EdgeSigns>& signs = definition.signs;
  if ((signs && (signs->shared.size() != pairs || signs->critical.size() != pairs)) ||
      definition.weights.size() != pairs || definition.excess.size() != pairs ||
      definition.scales.size() != pairs || !(definition.scales.minCoeff() > 0.0)) {
    throw std::invalid_argument("the statistic must describe the rows' variables");
  }
}

}  // namespace

Permuted permute(const GroupedRows& rows, const PairStatistic& definition, Index count,
                 std::uint64_t seed, const Context& context) {
  check(definition, rows.variables());
  Team team(static_cast<int>(std::min<Index>(context.threads, count)), context.interrupt);
  std::vector<Worker> workers;
  workers.reserve(team.size());
  while (length(workers) < team.size()) workers.emplace_back(rows, definition);
  Worker& leader = workers.front();

  Permuted found;
  found.estimate.resize(definition.weights.size(), length(rows.groups_by_size()));
  found.information.resizeLike(found.estimate);
  if (leader.strengths) found.signs.resizeLike(found.estimate);
  const auto keep = [&](std::int32_t group, const Partials& partials) {
    found.estimate.col(group) = partials.estimate();
    found.information.col(group) = partials.information();
    if (!leader.strengths) return;
    const Eigen::ArrayXd scaled = partials.estimate() * definition.excess.array().rsqrt();
    leader.strengths->measure(group, scaled, partials);
    found.signs.col(group) = leader.strengths->signs();
  };
  Observed observed;
  observed.measure(leader.disagreement.observed(keep) / definition.excess.array(), definition);
  if (leader.strengths) {
    observed.contrasts = leader.strengths->contrasts();
    observed.differences = leader.strengths->differences(observed.contrasts);
    observed.differences -= (1.0 - nearly) * observed.differences.abs();
  }
  const Ranking ranking(definition.weights, definition.scales, found.estimate.cols());
  Eigen::ArrayXd places;
  ranking.place(observed.pairs, leader.disagreement, places);

  std::atomic<Index> done{0};
  Index reported = 0;
  const auto report = [&] {
    while (reported < done) context.progress(static_cast<double>(++reported));
  };
  team.run(count, [&](Index number, int member) {
    Worker& worker = workers[member];
    rows.shuffle_labels(Random(seed + static_cast<std::uint64_t>(number))(), worker.labels);
    worker.measure(number % rows.tables(), definition);
    worker.count(observed, ranking);
    ++done;
    if (member == 0) report();
  });
  report();

  for (Index member = 1; member < length(workers); ++member) leader.add(workers[member]);
  found.statistic = observed.pairs;
  found.mean_statistic =
      leader.sums.cast<double>() / (parts_of_statistic * static_cast<double>(count));
  found.pooled_ranks = ranking.reaching(places, leader.histogram);
  found.node_exceedances = leader.node_exceedances.cast<double>();
  found.sum_exceedances = leader.sum_exceedances;
  found.max_exceedances = leader.max_exceedances;
  found.strength_exceedances = leader.strength_exceedances.cast<double>();
  return found;
}

Vector added_by_draws(const GroupedRows& rows, const std::vector<Variables>& neighbours,
                      const Interrupt& interrupt) {
  check_neighbours(neighbours, rows.variables());
  Disagreement disagreement(rows, neighbours);
  Eigen::ArrayXd noise = -disagreement.observed();
  for (Index table = 0; table < rows.tables(); ++table) {
    interrupt();
    noise += disagreement.under(rows.observed(), table) / static_cast<double>(rows.tables());
  }
  return noise;
}

}  // namespace gslope

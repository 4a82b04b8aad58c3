#include "gslope/permutations/permute.hpp"

#include <algorithm>
#include <atomic>
#include <cmath>
#include <stdexcept>

#include "gslope/algebra/team.hpp"
#include "gslope/draws/random.hpp"
#include "gslope/permutations/disagreement.hpp"

namespace gslope {
namespace {

// Sums over permutations are of whole numbers, so they do not depend on which thread had which.
using Counts = Eigen::Array<std::int64_t, Eigen::Dynamic, 1>;
constexpr double parts_of_statistic = 0x1p20;
constexpr double largest_statistic = 1e7;  // whose parts fit for a million permutations

// The root of a statistic is about a standard normal's size. A bin then holds 2% of a far tail.
constexpr double bins_a_unit = 256.0;
constexpr Index bins = 8192;

// Labels that only rename the groups give the same statistics up to rounding, which must tie.
constexpr double nearly = 1.0 - 1e-5;

Index bin_of(double statistic) {
  return std::min(static_cast<Index>(std::sqrt(statistic) * bins_a_unit), bins - 1);
}

/// Of one arrangement of the labels.
struct Statistics {
  void measure(const Eigen::ArrayXd& q, const Yardstick& yardstick) {
    const auto weights = yardstick.weights.array();
    const auto scaled = q / yardstick.scales.array();
    pairs = (scaled < largest_statistic).select(scaled, largest_statistic);  // which NaN is not
    nodes.setZero(length(yardstick.neighbours));
    for (Index col = 1; col < nodes.size(); ++col) {
      const Index first = triangle_size(col - 1);
      const auto weighted = weights.segment(first, col) * pairs.segment(first, col);
      nodes.head(col) += weighted;
      nodes[col] += weighted.sum();
    }
    largest = (weights > 0.0).select(pairs, 0.0).maxCoeff();
  }

  Eigen::ArrayXd pairs, nodes;
  double largest = 0.0;
};

/// Puts all pairs in one order, in which a pair's weight divides its chi-squared tail.
struct Ranking {
  Ranking(const Vector& weights, Index groups) : is_tested(weights.array() > 0.0) {
    const double least = is_tested.select(weights, weights.maxCoeff()).minCoeff();
    leads = is_tested.select((weights / least).array().log(), 0.0) * 2.0 /
            static_cast<double>(groups - 1);
  }

  void count(const Eigen::ArrayXd& statistics, Counts& histogram) const {
    for (Index pair = 0; pair < leads.size(); ++pair) {
      histogram[bin_of(statistics[pair] + leads[pair])] += static_cast<Index>(is_tested[pair]);
    }
  }

  /// From the histogram of the shuffled statistics.
  [[nodiscard]] Vector reaching(const Eigen::ArrayXd& observed, Counts histogram) const {
    count(observed, histogram);
    for (Index bin = bins - 1; bin > 0; --bin) histogram[bin - 1] += histogram[bin];
    return (observed + leads).unaryExpr([&](double place) {
      return static_cast<double>(histogram[bin_of(nearly * place)]);
    });
  }

  Eigen::Array<bool, Eigen::Dynamic, 1> is_tested;
  Eigen::ArrayXd leads;
};

/// One thread's share of the permutations.
struct Worker {
  Worker(const GroupedRows& rows, const Yardstick& yardstick)
      : disagreement(rows, yardstick.neighbours),
        sums(Counts::Zero(yardstick.weights.size())),
        histogram(Counts::Zero(bins)),
        nodes_reaching(Counts::Zero(rows.variables())) {}

  void count(const Statistics& observed, const Ranking& ranking) {
    sums += (shuffled.pairs * parts_of_statistic).cast<std::int64_t>();
    ranking.count(shuffled.pairs, histogram);
    nodes_reaching += (shuffled.nodes >= nearly * observed.nodes).cast<std::int64_t>();
    sum_reaching += static_cast<Index>(shuffled.nodes.sum() >= nearly * observed.nodes.sum());
    largest_reaching += static_cast<Index>(shuffled.largest >= nearly * observed.largest);
  }

  void add(const Worker& other) {
    sums += other.sums;
    histogram += other.histogram;
    nodes_reaching += other.nodes_reaching;
    sum_reaching += other.sum_reaching;
    largest_reaching += other.largest_reaching;
  }

  Disagreement disagreement;
  Variables labels;
  Statistics shuffled;
  Counts sums, histogram, nodes_reaching;
  Index sum_reaching = 0, largest_reaching = 0;
};

void check(const Yardstick& yardstick, Index p) {
  const Index pairs = triangle_size(p - 1);
  bool fits = pairs > 0 && length(yardstick.neighbours) == p && yardstick.weights.size() == pairs &&
              yardstick.excess.size() == pairs && yardstick.scales.size() == pairs &&
              yardstick.scales.minCoeff() > 0.0;
  for (const Variables& near : yardstick.neighbours) {
    for (const std::int32_t node : near) fits = fits && node >= 0 && node < p;
  }
  if (!fits) throw std::invalid_argument("the yardstick must describe the rows' variables");
}

}  // namespace

Permuted permute(const GroupedRows& rows, const Yardstick& yardstick, Index count,
                 std::uint64_t seed, const Context& context) {
  check(yardstick, rows.variables());
  Team team(static_cast<int>(std::min<Index>(context.threads, count)), context.interrupt);
  std::vector<Worker> workers;
  workers.reserve(team.size());
  while (length(workers) < team.size()) workers.emplace_back(rows, yardstick);
  Worker& leader = workers.front();

  Permuted found;
  found.estimate.resize(yardstick.weights.size(), length(rows.groups_by_size()));
  found.information.resizeLike(found.estimate);
  const auto keep = [&found](std::int32_t group, const Partials& partials) {
    found.estimate.col(group) = partials.estimate();
    found.information.col(group) = partials.information();
  };
  Statistics observed;
  observed.measure(leader.disagreement.under(rows.observed(), keep) / yardstick.excess.array(),
                   yardstick);

  const Ranking ranking(yardstick.weights, found.estimate.cols());
  std::atomic<Index> done{0};
  Index reported = 0;
  const auto report = [&] {
    while (reported < done) context.progress(static_cast<double>(++reported));
  };
  team.run(count, [&](Index number, int member) {
    Worker& worker = workers[member];
    rows.shuffle_labels(Random(seed + static_cast<std::uint64_t>(number))(), worker.labels);
    worker.shuffled.measure(worker.disagreement.under(worker.labels), yardstick);
    worker.count(observed, ranking);
    ++done;
    if (member == 0) report();
  });
  report();

  for (Index member = 1; member < length(workers); ++member) leader.add(workers[member]);
  found.statistic = observed.pairs;
  found.mean_statistic =
      leader.sums.cast<double>() / (parts_of_statistic * static_cast<double>(count));
  found.pooled_reaching = ranking.reaching(observed.pairs, leader.histogram);
  found.nodes_reaching = leader.nodes_reaching.cast<double>();
  found.sum_reaching = leader.sum_reaching;
  found.largest_reaching = leader.largest_reaching;
  return found;
}

}  // namespace gslope

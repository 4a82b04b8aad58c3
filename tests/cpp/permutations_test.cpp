#include <cmath>
#include <numeric>

#include "gslope/permutations/jackknife.hpp"
#include "gslope/permutations/partials.hpp"
#include "gslope/permutations/permute.hpp"
#include "support.hpp"

namespace gslope {
namespace {

/// Each node with the next so many, in a ring.
std::vector<Variables> ring(Index p, Index count) {
  std::vector<Variables> neighbours(p);
  for (Index node = 0; node < p; ++node) {
    for (Index step = 1; step <= count; ++step) {
      neighbours[node].push_back(static_cast<std::int32_t>((node + step) % p));
    }
  }
  return neighbours;
}

Units alternating(Index count, std::int32_t size) {
  Units units{Variables(count, size), Variables(count), {static_cast<std::int32_t>(count)}};
  for (Index unit = 0; unit < count; ++unit) units.groups[unit] = unit % 3 == 0 ? 1 : 0;
  return units;
}

void test_partials() {
  constexpr Index n = 120, p = 21;
  const LinearAlgebra algebra;
  Matrix rows = chain_columns(n, p);
  rows = (rows.rowwise() - rows.colwise().mean()).eval();
  const Matrix precision = inverse_of(rows.transpose() * rows);
  const GroupedRows grouped(rows.array() + 1.0, alternating(n, 1), algebra);
  const std::vector<Variables> neighbours = ring(p, p - 1);
  Partials partials(neighbours);
  partials.estimate_from(grouped.total(0));
  for (Index col = 1; col < p; ++col) {
    for (Index row = 0; row < col; ++row) {
      const double exact =
          -precision(row, col) / std::sqrt(precision(row, row) * precision(col, col));
      require(std::abs(partials.estimate()[triangle_size(col - 1) + row] - exact) < 1e-9,
              "all neighbours give the sample's partial correlations");
    }
  }
}

void test_products(std::int32_t unit_size) {
  constexpr Index n = 900, p = 5;
  const LinearAlgebra algebra;
  const Matrix rows = normal_matrix(n, p);
  const GroupedRows grouped(rows, alternating(n / unit_size, unit_size), algebra);
  Variables labels;
  grouped.shuffle_labels(7, labels);
  require(labels != grouped.observed(), "labels move");
  require(std::accumulate(labels.begin(), labels.end(), Index{0}) == n / unit_size / 3,
          "and each group keeps its size");
  Matrix expected = Matrix::Zero(p, p), tile, found;
  for (Index row = 0; row < n; ++row) {
    if (labels[row / unit_size] == 0) expected += rows.row(row).transpose() * rows.row(row);
  }
  grouped.products(0, labels, 0, tile, found);
  mirror_upper(found);
  require(found.topLeftCorner(p, p).isApprox(expected) && found(p, p) == 600, "a group's products");
}

void test_permute() {
  constexpr Index n = 240, p = 200, count = 6;
  const LinearAlgebra algebra;
  Matrix rows = std::sqrt(n) * chain_columns(n, p);
  for (Index row = 0; row < n; row += 3) rows(row, 0) *= -1.0;
  rows.col(7) = rows.col(6);
  rows.col(9) = Vector::Unit(n, 0);
  const GroupedRows grouped(rows, alternating(n, 1), algebra);
  const Vector ones = Vector::Ones(triangle_size(p - 1));
  const auto run = [&](int threads) {
    return permute(grouped, {ring(p, 4), ones, ones, ones, EdgeSigns{ones, 9.0 * ones}}, count, 1,
                   {algebra, threads});
  };
  const Permuted alone = run(1), together = run(3);
  require(alone.estimate.allFinite() && alone.information.allFinite(),
          "copied and constant columns do no harm");
  require(alone.estimate(0, 0) * alone.estimate(0, 1) < 0 && alone.statistic[0] > 20,
          "a reversed edge stands out");
  require(alone.signs(0, 0) == -alone.signs(0, 1), "and keeps each group's own sign");
  require(alone.mean_statistic == together.mean_statistic &&
              alone.pooled_ranks == together.pooled_ranks &&
              alone.strength_exceedances == together.strength_exceedances &&
              alone.node_exceedances == together.node_exceedances,
          "threads do not change the counts");
}

void test_jackknife() {
  constexpr Index count = 12, size = 15, n = count * size;
  const LinearAlgebra algebra;
  const Matrix rows = chain_columns(n, 2);
  Units units{Variables(count, size), Variables(count), {count}};
  std::iota(units.groups.begin(), units.groups.end(), 0);
  Eigen::ArrayXd estimates(count);
  for (Index unit = 0; unit < count; ++unit) {
    Matrix rest(n - size, 2);
    rest << rows.topRows(unit * size), rows.bottomRows(n - (unit + 1) * size);
    rest = (rest.rowwise() - rest.colwise().mean()).eval();
    estimates[unit] = rest.col(0).normalized().dot(rest.col(1).normalized());
  }
  const double expected = (count - 1) * (estimates - estimates.mean()).square().mean();
  const Jackknifed found = jackknife(GroupedRows(rows, units, algebra), {{}, {}}, [] {});
  require(std::abs(found.variance[0] / expected - 1.0) < 1e-3, "the jackknife's variance");
}

void test_completed_tables() {
  constexpr Index n = 90, p = 4;
  const LinearAlgebra algebra;
  const Matrix one = normal_matrix(n, p);
  Matrix other = one, both(2 * n, p);
  other.col(0) *= -1.0;
  both << one, other;
  const std::vector<Variables> none(p);
  const Vector ones = Vector::Ones(triangle_size(p - 1));
  const GroupedRows first(one, alternating(n, 1), algebra),
      grouped(both, alternating(n, 1), algebra);
  const Permuted alone = permute(first, {none, ones, ones, ones}, 1, 1, {algebra});
  const Vector noise = added_by_draws(grouped, none, [] {});
  require(std::abs(noise[0] / alone.statistic[0] - 1.0) < 1e-4,
          "a pair whose draws cancel is all noise");
  require(std::abs(noise[2]) < 1e-4, "and one that was observed has none");
}

}  // namespace

void test_permutations() {
  test_partials();
  test_products(1);
  test_products(10);
  test_permute();
  test_jackknife();
  test_completed_tables();
}

}  // namespace gslope

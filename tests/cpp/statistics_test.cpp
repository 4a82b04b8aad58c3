#include <algorithm>
#include <cmath>

#include "gslope/algebra/shuffle.hpp"
#include "gslope/statistics/centrality.hpp"
#include "gslope/statistics/column_ranks.hpp"
#include "gslope/statistics/missing_values.hpp"
#include "gslope/statistics/ranks.hpp"
#include "gslope/statistics/shapes.hpp"
#include "support.hpp"

namespace gslope {
namespace {

void test_kendall() {
  // The counter gains a tier at 16 and at 256 levels.
  constexpr Index n = 300;
  const std::vector<int> counts{2, 16, 17, 256, 257, 300};
  std::uint64_t random = 0;
  LevelMatrix levels(n, length(counts));
  for (Index col = 0; col < levels.cols(); ++col) {
    for (int row = 0; row < n; ++row) levels(row, col) = row % counts[col];
    shuffle(levels.col(col).data(), n, random);
  }
  Matrix signs(n * n, levels.cols());
  for (Index row = 0; row < n; ++row) {
    signs.middleRows(row * n, n) = (levels.rowwise() - levels.row(row)).cwiseSign().cast<double>();
  }
  signs.colwise().normalize();
  require(kendall_tau(levels, [] {}).isApprox(signs.transpose() * signs, 1e-10), "Kendall's tau-b");
}

void test_ranks() {
  constexpr Index n = 70;
  Matrix values = normal_matrix(n, 3);
  values.col(1) = values.col(1).array().round();
  values.col(2) = (values.col(0).array() > 0.5).select(std::nan(""), 1e300 * values.col(2));
  const ColumnRanks ranks = rank_columns(StridedMatrix(values.data(), n, 3, {n, 1}), [] {});
  for (Index col = 0; col < 3; ++col) {
    const auto cells = values.col(col).array();
    for (Index row = 0; row < n; ++row) {
      const Index balance = (cells < cells[row]).count() - (cells > cells[row]).count();
      require(std::isnan(cells[row])
                  ? ranks.levels(row, col) == -1
                  : 2.0 * ranks.centred(row, col) == static_cast<double>(balance),
              "centred ranks");
    }
  }
}

void test_shapes() {
  // An odd number of columns, and more rows than a tile has.
  constexpr Index n = 301, p = 3;
  const Matrix values = normal_matrix(n, p).array().exp();
  const Vector zeros = Vector::Zero(p), ones = Vector::Ones(p);
  const Table table{StridedMatrix(values.data(), n, p, {n, 1}), zeros, ones};
  const Shapes shapes = column_shapes(table, Vector(), [] {});
  for (Index col = 0; col < p; ++col) {
    Eigen::ArrayXd z = values.col(col).array() - values.col(col).mean();
    const double deviation = std::sqrt(z.square().mean());
    z /= deviation;
    Vector expected(6);
    expected << n, values.col(col).mean(), deviation, z.cube().mean(), z.pow(4).mean() - 3.0,
        1.0 - (z.tail(n - 1) - z.head(n - 1)).square().mean() / 2.0;
    require((shapes.col(col) - expected).isZero(1e-9), "the columns' shapes");
  }
}

void test_missing_values() {
  constexpr Index n = 40, p = 9;
  const Matrix sample = correlation_of_factor_data(200, p), precision = inverse_of(sample);
  Matrix values = normal_matrix(n, p);
  values = (normal_matrix(n + 1, p).topRows(n).array() > 0.3).select(std::nan(""), values);
  SparseSymmetric sparse{precision.diagonal(), {}};
  for (std::int32_t col = 1; col < p; ++col) {
    for (std::int32_t row = 0; row < col; ++row)
      sparse.pairs.push_back({row, col, precision(row, col)});
  }
  const Vector zeros = Vector::Zero(p), ones = Vector::Ones(p);
  const Table table{StridedMatrix(values.data(), n, p, {n, 1}), zeros, ones};
  Expectation found;
  require(MissingValues(table.values)
              .expect(
                  table, {zeros, ones}, sparse, true, LinearAlgebra(), [] {}, found),
          "an E-step");
  Matrix uncertainty = Matrix::Zero(p, p);
  for (Index row = 0; row < n; ++row) {
    std::vector<Index> missing;
    for (Index col = 0; col < p; ++col) {
      if (std::isnan(values(row, col))) missing.push_back(col);
    }
    if (missing.empty()) continue;
    uncertainty(missing, missing) += inverse_of(precision(missing, missing)) / n;
    require(Vector(precision * found.filled.col(row))(missing).isZero(1e-10), "conditional means");
  }
  require(found.uncertainty.isApprox(uncertainty, 1e-10), "conditional covariances");
}

void test_path_centralities() {
  // A square, whose opposite corners have two shortest paths, and a node on its own.
  const SparseSymmetric lengths{Vector::Ones(5),
                                {{0, 1, 2.0}, {1, 2, 2.0}, {2, 3, 2.0}, {0, 3, 2.0}}};
  const PathCentralities found = path_centralities(lengths, [] {});
  const Vector in_square = Vector::Ones(5) - Vector::Unit(5, 4);
  require(found.betweenness.isApprox(in_square * 0.5 / 6), "half a path of the six between others");
  require(found.closeness.isApprox(in_square * (3.0 / 8) * (3.0 / 4)), "three of four in reach");
}

}  // namespace

void test_statistics() {
  test_path_centralities();
  test_kendall();
  test_ranks();
  test_shapes();
  test_missing_values();
}

}  // namespace gslope

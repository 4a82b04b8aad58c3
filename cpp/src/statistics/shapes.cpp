#include "gslope/statistics/shapes.hpp"

#include <cmath>

#include "gslope/statistics/tiles.hpp"

namespace gslope {
namespace {

/// For each column, of the powers 0 to 4 of its cells that are not NaN.
using PowerSums = Eigen::Array<double, 5, Eigen::Dynamic>;

PowerSums sums_by_tile(const Table& table, const ConstVectorRef& weights,
                       const Interrupt& interrupt) {
  const Index p = table.values.cols();
  PowerSums sums = PowerSums::Zero(5, p);
  const Moments unchanged{Vector::Zero(p), Vector::Ones(p)};
  for_each_tile(table, unchanged, middling_tile, interrupt, [&](Index first, auto tile) {
    if (weights.size() > 0) {
      tile.array().colwise() *= weights.segment(first, tile.rows()).array().sqrt().eval();
    }
    for (Index col = 0; col < p; ++col) {
      auto cells = tile.col(col).array();
      double total = cells.sum();
      sums(0, col) += static_cast<double>(cells.size());
      if (std::isnan(total)) {
        sums(0, col) -= static_cast<double>(cells.isNaN().count());
        cells = cells.isNaN().select(0.0, cells);
        total = cells.sum();
      }
      sums.col(col).tail<4>() += Eigen::Array4d(total, cells.square().sum(), cells.cube().sum(),
                                                cells.square().square().sum());
    }
  });
  return sums;
}

/// For a table whose rows are contiguous, where making tiles would cost more than the sums.
PowerSums sums_by_row(const Table& table, const ConstVectorRef& weights,
                      const Interrupt& interrupt) {
  const Index p = table.values.cols();
  const Eigen::ArrayXd factor = table.unit.cwiseInverse();
  Eigen::Array<double, Eigen::Dynamic, 5> sums = decltype(sums)::Zero(p, 5);
  sums.col(0).setConstant(static_cast<double>(table.values.rows()));
  Eigen::ArrayXd cells(p);
  for (Index row = 0; row < table.values.rows(); ++row) {
    if (row % tall_tile == 0) interrupt();
    cells = (row_of(table, row) - table.anchor.array()) * factor *
            (weights.size() > 0 ? std::sqrt(weights[row]) : 1.0);
    if (std::isnan(cells.sum())) {
      sums.col(0) -= cells.isNaN().cast<double>();
      cells = cells.isNaN().select(0.0, cells);
    }
    sums.col(1) += cells;
    sums.col(2) += cells.square();
    sums.col(3) += cells.cube();
    sums.col(4) += cells.square().square();
  }
  return sums.transpose();
}

}  // namespace

Eigen::Matrix3Xd column_shapes(const Table& table, ConstVectorRef weights,
                               const Interrupt& interrupt) {
  validate(table);
  const Index p = table.values.cols();
  const PowerSums sums = has_contiguous_rows(table) ? sums_by_row(table, weights, interrupt)
                                                    : sums_by_tile(table, weights, interrupt);
  Eigen::Matrix3Xd shapes(3, p);
  for (Index col = 0; col < p; ++col) {
    const Eigen::Array<double, 5, 1> raw = sums.col(col) / sums(0, col);
    const double mean = raw[1], square = mean * mean, variance = raw[2] - square;
    const double third = raw[3] - mean * (3.0 * raw[2] - 2.0 * square);
    const double fourth = raw[4] - 4.0 * mean * raw[3] + square * (6.0 * raw[2] - 3.0 * square);
    shapes.col(col) << sums(0, col), third / (variance * std::sqrt(variance)),
        fourth / (variance * variance) - 3.0;
  }
  return shapes;
}

}  // namespace gslope

#include "gslope/statistics/moments.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "gslope/algebra/kernels.hpp"
#include "gslope/algebra/sparse_columns.hpp"

namespace gslope {
namespace {

void validate(const Table& table) {
  if (table.anchor.size() != table.values.cols() || table.unit.size() != table.values.cols()) {
    throw std::invalid_argument("the table needs an anchor and a unit for each column");
  }
}

/// Calls visit(first_row, tile) on copies of consecutive rows, as (row - mean) / deviation.
template <typename Visit>
void for_each_tile(const Table& table, const Moments& moments, Index height,
                   const Interrupt& interrupt, Visit visit) {
  const Index n = table.values.rows(), p = table.values.cols();
  const Vector factor = table.unit.cwiseProduct(moments.deviation).cwiseInverse();
  const Vector shift = moments.mean.cwiseQuotient(moments.deviation);
  Matrix buffer(std::min(height, n), p);
  for (Index first = 0; first < n; first += height) {
    interrupt();
    const Index rows = std::min(height, n - first);
    constexpr Index band = 32;  // rows whose cache lines serve several columns of a C-order table
    const Index step = table.values.innerStride() == 1 ? rows : band;
    for (Index top = 0; top < rows; top += step) {
      const Index count = std::min(step, rows - top);
      for (Index col = 0; col < p; ++col) {
        const auto source = table.values.col(col).segment(first + top, count).array();
        buffer.col(col).segment(top, count) =
            (source - table.anchor[col]) * factor[col] - shift[col];
      }
    }
    visit(first, buffer.topRows(rows));
  }
}

Vector weighted_sums(const Table& table, const Moments& moments, const ConstVectorRef& weights,
                     const Interrupt& interrupt) {
  Vector sums = Vector::Zero(table.values.cols());
  const Index height = table.values.innerStride() == 1 ? 256 : 32;
  for_each_tile(table, moments, height, interrupt, [&](Index first, auto tile) {
    if (weights.size() > 0) {
      sums += tile.transpose().lazyProduct(weights.segment(first, tile.rows()));
    } else {
      sums += tile.colwise().sum().transpose();
    }
  });
  return sums;
}

/// For each column, of the powers 0 to 4 of its cells that are not NaN.
using PowerSums = Eigen::Array<double, 5, Eigen::Dynamic>;

PowerSums sums_by_tile(const Table& table, const ConstVectorRef& weights,
                       const Interrupt& interrupt) {
  const Index p = table.values.cols();
  PowerSums sums = PowerSums::Zero(5, p);
  const Moments unchanged{Vector::Zero(p), Vector::Ones(p)};
  for_each_tile(table, unchanged, 64, interrupt, [&](Index first, auto tile) {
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
  constexpr Index rows_per_interrupt = 256;
  for (Index row = 0; row < table.values.rows(); ++row) {
    if (row % rows_per_interrupt == 0) interrupt();
    const Eigen::Map<const Eigen::ArrayXd> source(
        table.values.data() + row * table.values.innerStride(), p);
    cells = (source - table.anchor.array()) * factor *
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

Moments weighted_correlation(const Table& table, ConstVectorRef weights, bool centre,
                             MatrixRef correlation, const LinearAlgebra& algebra,
                             const Interrupt& interrupt) {
  validate(table);
  const Index n = table.values.rows(), p = table.values.cols();
  const bool weighted = weights.size() > 0;
  if ((weighted && weights.size() != n) || correlation.rows() != p || correlation.cols() != p) {
    throw std::invalid_argument("the weights or the output do not fit the table");
  }
  const double total = weighted ? weights.sum() : static_cast<double>(n);
  Moments moments{Vector::Zero(p), Vector::Ones(p)};
  if (centre) moments.mean = weighted_sums(table, moments, weights, interrupt) / total;

  const Index height = std::max<Index>(256, 131072 / p);
  for_each_tile(table, moments, height, interrupt, [&](Index first, auto tile) {
    if (weighted) {
      const Vector roots = weights.segment(first, tile.rows()).cwiseSqrt();
      tile.array().colwise() *= roots.array();
    }
    algebra.cross_product(tile, correlation, first > 0);
  });
  moments.deviation = (correlation.diagonal() / total).cwiseSqrt();
  const Eigen::ArrayXd inverse_norms = correlation.diagonal().cwiseSqrt().cwiseInverse();
  for (Index col = 0; col < p; ++col) {
    correlation.col(col).head(col).array() *= inverse_norms.head(col) * inverse_norms[col];
    correlation(col, col) = 1.0;
  }
  mirror_upper(correlation);
  return moments;
}

Moments weighted_columns(const Table& table, ConstVectorRef weights, bool centre, MatrixRef columns,
                         const Interrupt& interrupt) {
  validate(table);
  const Index n = table.values.rows(), p = table.values.cols();
  if ((weights.size() > 0 && weights.size() != n) || columns.rows() != n || columns.cols() != p) {
    throw std::invalid_argument("the weights or the output do not fit the table");
  }
  const Vector shares = weights.size() > 0 ? Vector(weights / weights.sum())
                                           : Vector::Constant(n, 1.0 / static_cast<double>(n));
  const Vector roots = shares.cwiseSqrt();
  Moments moments{Vector::Zero(p), Vector(p)};
  for (Index col = 0; col < p; ++col) {
    interrupt();
    auto column = columns.col(col).array();
    column = (table.values.col(col).array() - table.anchor[col]) * (1.0 / table.unit[col]);
    if (centre) moments.mean[col] = shares.dot(columns.col(col));
    column = (column - moments.mean[col]) * roots.array();
    moments.deviation[col] = columns.col(col).norm();
    column *= 1.0 / moments.deviation[col];
  }
  return moments;
}

Moments observed_moments(const Table& table, ConstVectorRef weights, bool centre,
                         const Interrupt& interrupt) {
  validate(table);
  const Index p = table.values.cols();
  if (weights.size() != table.values.rows()) {
    throw std::invalid_argument("the weights do not fit the table");
  }
  Moments moments{Vector::Zero(p), Vector(p)};
  Eigen::ArrayXd cells, shares;
  for (Index col = 0; col < p; ++col) {
    interrupt();
    cells = (table.values.col(col).array() - table.anchor[col]) * (1.0 / table.unit[col]);
    shares = cells.isNaN().select(0.0, weights.array());
    const double total = weights.mean() * static_cast<double>((!cells.isNaN()).count());
    cells = cells.isNaN().select(0.0, cells);
    if (centre) moments.mean[col] = (shares * cells).sum() / shares.sum();
    // The root comes first, since the square of a gross outlier could overflow.
    moments.deviation[col] =
        ((shares / total).sqrt() * (cells - moments.mean[col])).matrix().norm();
  }
  return moments;
}

Matrix standardised_rows(const Table& table, const Moments& moments, const Interrupt& interrupt) {
  validate(table);
  Matrix rows(table.values.cols(), table.values.rows());
  for_each_tile(table, moments, 32, interrupt, [&](Index first, auto tile) {
    rows.middleCols(first, tile.rows()) = tile.transpose();
  });
  return rows;
}

Eigen::Matrix3Xd column_shapes(const Table& table, ConstVectorRef weights,
                               const Interrupt& interrupt) {
  validate(table);
  const Index p = table.values.cols();
  const PowerSums sums = table.values.outerStride() == 1 ? sums_by_row(table, weights, interrupt)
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

Vector squared_distances(const Table& table, const Moments& moments,
                         const SparseSymmetric& precision, const Interrupt& interrupt) {
  validate(table);
  const Index p = table.values.cols();
  if (moments.mean.size() != p || moments.deviation.size() != p || precision.diagonal.size() != p) {
    throw std::invalid_argument("the moments or the precision do not fit the table");
  }
  SparseColumns upper;
  upper.assign(p, precision.pairs, false);
  const Kernels& kernels = best_kernels();
  constexpr Index height = 64;
  Eigen::ArrayXd neighbours(height);
  Vector distances = Vector::Zero(table.values.rows());
  for_each_tile(table, moments, height, interrupt, [&](Index first, auto tile) {
    const Index rows = tile.rows();
    for (Index col = 0; col < p; ++col) {
      kernels.combine(tile.data(), tile.outerStride(), rows, upper.rows.data() + upper.starts[col],
                      upper.values.data() + upper.starts[col], upper.count(col), neighbours.data());
      const auto own = tile.col(col).array();
      distances.segment(first, rows).array() +=
          own * (precision.diagonal[col] * own + 2.0 * neighbours.head(rows));
    }
  });
  return distances;
}

}  // namespace gslope

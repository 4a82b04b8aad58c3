#include "gslope/statistics/moments.hpp"

#include <algorithm>
#include <cmath>
#include <stdexcept>

#include "gslope/algebra/kernels.hpp"
#include "gslope/algebra/lined_matrix.hpp"
#include "gslope/algebra/sparse_columns.hpp"
#include "gslope/statistics/tiles.hpp"

namespace gslope {
namespace {

Vector weighted_sums(const Table& table, const ConstVectorRef& weights,
                     const Interrupt& interrupt) {
  Vector sums = Vector::Zero(table.values.cols());
  if (has_contiguous_rows(table)) {
    const Eigen::ArrayXd factor = table.unit.cwiseInverse();
    for (Index row = 0; row < table.values.rows(); ++row) {
      if (row % tall_tile == 0) interrupt();
      sums.array() += (row_of(table, row) - table.anchor.array()) * factor *
                      (weights.size() > 0 ? weights[row] : 1.0);
    }
    return sums;
  }
  const Index height = table.values.innerStride() == 1 ? tall_tile : short_tile;
  const Moments unchanged{Vector::Zero(sums.size()), Vector::Ones(sums.size())};
  for_each_tile(table, unchanged, height, interrupt, [&](Index first, auto tile) {
    if (weights.size() > 0) {
      sums += tile.transpose().lazyProduct(weights.segment(first, tile.rows()));
    } else {
      sums += tile.colwise().sum().transpose();
    }
  });
  return sums;
}

/// Of the centred columns, in the upper triangle.
void weighted_products(const Table& table, const Moments& moments, const ConstVectorRef& weights,
                       MatrixRef products, const LinearAlgebra& algebra,
                       const Interrupt& interrupt) {
  constexpr Index cells_in_cache = 131072;  // a megabyte
  const Index n = table.values.rows(), p = table.values.cols();
  const Index height = std::max(tall_tile, cells_in_cache / p);
  if (!has_contiguous_rows(table)) {
    return for_each_tile(table, moments, height, interrupt, [&](Index first, auto tile) {
      if (weights.size() > 0) {
        tile.array().colwise() *= weights.segment(first, tile.rows()).array().sqrt().eval();
      }
      algebra.cross_product(tile, products, first > 0);
    });
  }
  const Eigen::ArrayXd factor = table.unit.cwiseInverse();
  Matrix rows(p, std::min(height, n));
  for (Index first = 0; first < n; first += height) {
    interrupt();
    const Index count = std::min(height, n - first);
    for (Index k = 0; k < count; ++k) {
      rows.col(k) =
          ((row_of(table, first + k) - table.anchor.array()) * factor - moments.mean.array()) *
          (weights.size() > 0 ? std::sqrt(weights[first + k]) : 1.0);
    }
    algebra.outer_product(rows.leftCols(count), products, first > 0);
  }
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
  if (centre) moments.mean = weighted_sums(table, weights, interrupt) / total;

  weighted_products(table, moments, weights, correlation, algebra, interrupt);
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

double symmetric_correlation(ConstMatrixRef covariance, ConstVectorRef deviations,
                             MatrixRef correlation) {
  const Index p = deviations.size();
  if (covariance.rows() != p || covariance.cols() != p || correlation.rows() != p ||
      correlation.cols() != p) {
    throw std::invalid_argument("the matrices must be square and of one size");
  }
  const Eigen::ArrayXd inverse = deviations.cwiseInverse();
  constexpr Index band = 32;  // columns, whose mirror image stays in cache
  LinedMatrix<double> mirrored(p, band);
  double asymmetry = 0.0;
  for (Index left = 0; left < p; left += band) {
    const Index width = std::min(band, p - left);
    best_kernels().transpose(covariance.data() + left, covariance.outerStride(), width,
                             left + width, mirrored.col(0), mirrored.stride());
    for (Index col = left; col < left + width; ++col) {
      const auto own = covariance.col(col).head(col + 1).array();
      const auto other = mirrored.view().col(col - left).head(col + 1).array();
      const auto scale = inverse.head(col + 1) * (0.5 * inverse[col]);
      auto out = correlation.col(col).head(col + 1).array();
      out = own * scale + other * scale;
      if (!std::isfinite(out.sum())) return infinity;
      asymmetry = std::max(asymmetry, ((own - other) * scale).abs().maxCoeff());
      out[col] = 1.0;
    }
  }
  mirror_upper(correlation);
  return asymmetry;
}

Matrix standardised_rows(const Table& table, const Moments& moments, const Interrupt& interrupt) {
  validate(table);
  Matrix rows(table.values.cols(), table.values.rows());
  for_each_tile(table, moments, short_tile, interrupt, [&](Index first, auto tile) {
    rows.middleCols(first, tile.rows()) = tile.transpose();
  });
  return rows;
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
  constexpr Index height = middling_tile;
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

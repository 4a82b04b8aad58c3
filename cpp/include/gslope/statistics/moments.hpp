#pragma once

#include "gslope/algebra/linear_algebra.hpp"

namespace gslope {

using StridedMatrix = Eigen::Map<const Matrix, 0, Eigen::Stride<Eigen::Dynamic, Eigen::Dynamic>>;

/// Observations in rows, read as (x - anchor) / unit without being copied. With an anchor inside
/// each column's range, huge offsets and units cost no digits.
struct Table {
  StridedMatrix values;
  ConstVectorRef anchor;
  ConstVectorRef unit;
};

struct Moments {
  Vector mean;
  Vector deviation;
};

/// Weighted means and standard deviations, and the whole correlation matrix in `correlation`.
/// The weights are empty, for equal ones, or one a row; sums are divided by their total.
/// Unless `centre`, the mean is taken to be the anchor.
Moments weighted_correlation(const Table& table, ConstVectorRef weights, bool centre,
                             MatrixRef correlation, const LinearAlgebra& algebra,
                             const Interrupt& interrupt);

/// The same moments, and in `columns` a table Z whose Z'Z is that correlation matrix.
Moments weighted_columns(const Table& table, ConstVectorRef weights, bool centre, MatrixRef columns,
                         const Interrupt& interrupt);

/// The same moments of each column's cells that are not NaN, with a weight for each row. Squares
/// are divided by their count times the mean weight of all rows, as the Student likelihood asks.
Moments observed_moments(const Table& table, ConstVectorRef weights, bool centre,
                         const Interrupt& interrupt);

/// Writes the mean of a covariance matrix and its transpose on the correlation scale. Returns how
/// far any entry lay from that mean, or infinity if an entry is not finite.
double symmetric_correlation(ConstMatrixRef covariance, ConstVectorRef deviations,
                             MatrixRef correlation);

/// (row - mean) / deviation, with a column for each row.
Matrix standardised_rows(const Table& table, const Moments& moments, const Interrupt& interrupt);

/// z' T z for each row, where z = (row - mean) / deviation.
Vector squared_distances(const Table& table, const Moments& moments,
                         const SparseSymmetric& precision, const Interrupt& interrupt);

}  // namespace gslope

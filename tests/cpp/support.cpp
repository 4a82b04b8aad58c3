#include "support.hpp"

#include <Eigen/Cholesky>
#include <cmath>
#include <stdexcept>

#include "gslope/draws/distributions.hpp"
#include "gslope/statistics/moments.hpp"

namespace gslope {

void require(bool holds, const std::string& what) {
  if (!holds) throw std::runtime_error("failed: " + what);
}

Matrix normal_matrix(Index rows, Index cols) {
  Random random(rows + cols);
  Normal normal;
  Matrix draws(rows, cols);
  for (double& draw : draws.reshaped()) draw = normal(random);
  return draws;
}

Matrix correlation_of_factor_data(Index n, Index p) {
  const Matrix data = normal_matrix(n, p) + normal_matrix(n, 2) * normal_matrix(2, p);
  const Vector anchor = data.row(0), unit = Vector::Ones(p);
  const Table table{StridedMatrix(data.data(), n, p, {n, 1}), anchor, unit};
  Matrix correlation(p, p);
  const Moments moments =
      weighted_correlation(table, Vector(), true, correlation, LinearAlgebra(), [] {});
  const Matrix scaled = (data.rowwise() - data.colwise().mean()).colwise().normalized();
  require(correlation.isApprox(scaled.transpose() * scaled, 1e-12), "the correlation matrix");
  const double distance = squared_distances(table, moments, {unit, {}}, [] {}).mean();
  require(std::abs(distance - static_cast<double>(p)) < 1e-9, "the mean distance is p");
  return correlation;
}

Matrix chain_columns(Index n, Index p, double share) {
  Matrix data = normal_matrix(n, p);
  for (Index col = 1; col < p; ++col) data.col(col) += share * data.col(col - 1);
  return data.colwise().normalized();
}

Matrix correlation_of(const Matrix& columns) {
  Matrix sample = columns.transpose() * columns;
  sample.diagonal().setOnes();
  return sample;
}

Matrix inverse_of(const Matrix& matrix) {
  return matrix.ldlt().solve(Matrix::Identity(matrix.rows(), matrix.cols()));
}

}  // namespace gslope

#include "gslope/statistics/histogram.hpp"

#include <cmath>
#include <numeric>
#include <stdexcept>

namespace gslope {

void Histogram::add_pairs(ConstMatrixRef matrix, ConstMatrixRef scales) {
  if (scales.rows() != matrix.rows() || scales.cols() != matrix.cols()) {
    throw std::invalid_argument("the scales do not fit the matrix");
  }
  // Discrete data repeats a value up to rounding, and no repeat may end above the bin's edge.
  constexpr double rounding = 1.0 + 1e-9;
  for (Index col = 1; col < matrix.cols(); ++col) {
    for (Index row = 0; row < col; ++row) {
      if (scales(row, col) > 0.0) add(rounding * scales(row, col) * std::abs(matrix(row, col)));
    }
  }
}

Vector Histogram::above(ConstVectorRef ranks) const {
  std::vector<std::int64_t> from_top(bins);
  std::partial_sum(counts_.rbegin(), counts_.rend(), from_top.begin());
  return ranks.unaryExpr([&](double rank) {
    const auto found = std::lower_bound(from_top.begin(), from_top.end() - 1, rank);
    return upper_edge(from_top.end() - 1 - found);
  });
}

double Histogram::upper_edge(Index bin) {
  const std::uint64_t bits = static_cast<std::uint64_t>(bin + lowest + 1) << dropped_bits;
  double edge = 0.0;
  std::memcpy(&edge, &bits, sizeof edge);
  return edge;
}

}  // namespace gslope

#include "conversions.hpp"

namespace gslope::bindings {

SparseSymmetric from_triplets(const Triplets& triplets) {
  const auto& [diagonal, rows, cols, values] = triplets;
  if (rows.size() != values.size() || cols.size() != values.size()) {
    throw std::invalid_argument("rows, columns and values differ in length");
  }
  SparseSymmetric matrix{diagonal, std::vector<PairValue>(values.size())};
  for (Index k = 0; k < values.size(); ++k) {
    if (rows[k] < 0 || rows[k] >= cols[k] || cols[k] >= diagonal.size()) {
      throw std::invalid_argument("a pair lies outside the upper triangle");
    }
    matrix.pairs[k] = {rows[k], cols[k], values[k]};
  }
  return matrix;
}

Triplets to_triplets(const SparseSymmetric& matrix) {
  const Index count = length(matrix.pairs);
  IndexVector rows(count), cols(count);
  Vector values(count);
  for (Index k = 0; k < count; ++k) {
    rows[k] = matrix.pairs[k].row;
    cols[k] = matrix.pairs[k].col;
    values[k] = matrix.pairs[k].value;
  }
  return {matrix.diagonal, std::move(rows), std::move(cols), std::move(values)};
}

}  // namespace gslope::bindings

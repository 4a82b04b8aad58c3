#include "gslope/permutations/grouped_rows.hpp"

#include <algorithm>
#include <numeric>
#include <stdexcept>
#include <utility>

#include "gslope/algebra/shuffle.hpp"

namespace gslope {
namespace {

constexpr Index tile_rows = 256;  // which multiply well

// Each unit's products are kept if it has so many rows on average, and if that takes no more than
// so many times the memory of the rows.
constexpr Index long_unit = 8, most_tables = 4;

Index sum_of(const Variables& sizes) {
  return std::accumulate(sizes.begin(), sizes.end(), Index{0});
}

bool are_positive(const Variables& sizes) {
  return !sizes.empty() && *std::min_element(sizes.begin(), sizes.end()) > 0;
}

}  // namespace

GroupedRows::GroupedRows(const ConstMatrixRef& rows, Units units, const LinearAlgebra& algebra)
    : algebra_(algebra), units_(std::move(units)), columns_(rows.cols() + 1, rows.rows()) {
  const Index n = sum_of(units_.sizes), side = columns_.rows(), count = length(units_.sizes);
  if (!are_positive(units_.sizes) || !are_positive(units_.blocks) || n < 1 || rows.rows() < n ||
      rows.rows() % n != 0 || sum_of(units_.blocks) != count || length(units_.groups) != count) {
    throw std::invalid_argument("the units must divide the rows, and the blocks the units");
  }
  columns_ << rows.transpose(), Vector::Ones(rows.rows()).transpose();
  const bool keeps_products = n >= long_unit * count && side * count <= most_tables * n;
  for (Index top = 0; top < rows.rows(); top += n) {
    algebra.outer_product(columns_.middleCols(top, n),
                          totals_.emplace_back(Matrix::Zero(side, side)));
    for (Index unit = 0, first = top; keeps_products && unit < count;
         first += units_.sizes[unit++]) {
      algebra.outer_product(columns_.middleCols(first, units_.sizes[unit]),
                            of_units_.emplace_back(Matrix::Zero(side, side)));
    }
  }
  std::vector<Index> sizes;
  for (Index unit = 0; unit < count; ++unit) {
    sizes.resize(std::max<Index>(length(sizes), units_.groups[unit] + 1));
    sizes.at(units_.groups[unit]) += units_.sizes[unit];
  }
  by_size_.resize(sizes.size());
  std::iota(by_size_.begin(), by_size_.end(), 0);
  std::sort(by_size_.begin(), by_size_.end(), [&](std::int32_t a, std::int32_t b) {
    return std::pair(sizes[a], a) < std::pair(sizes[b], b);
  });
}

void GroupedRows::shuffle_labels(std::uint64_t seed, Variables& labels) const {
  labels = units_.groups;
  std::int32_t* first = labels.data();
  for (const std::int32_t size : units_.blocks) {
    shuffle(first, size, seed);
    first += size;
  }
}

void GroupedRows::products(Index table, const Variables& labels, std::int32_t group, Matrix& tile,
                           Matrix& out) const {
  out.setZero(columns_.rows(), columns_.rows());
  if (!of_units_.empty()) {
    for (Index unit = 0; unit < length(labels); ++unit) {
      if (labels[unit] != group) continue;
      out.triangularView<Eigen::Upper>() += of_units_[table * length(labels) + unit];
    }
    return;
  }
  tile.resize(columns_.rows(), tile_rows);
  Index held = 0;
  const Index top = table * (columns_.cols() / tables());
  for (Index unit = 0, first = top; unit < length(labels); first += units_.sizes[unit++]) {
    if (labels[unit] != group) continue;
    for (Index row = first; row < first + units_.sizes[unit]; ++row) {
      tile.col(held++) = columns_.col(row);
      if (held < tile_rows) continue;
      algebra_.outer_product(tile, out, true);
      held = 0;
    }
  }
  if (held > 0) algebra_.outer_product(tile.leftCols(held), out, true);
}

}  // namespace gslope

#pragma once

#include "gslope/algebra/linear_algebra.hpp"

namespace gslope {

/// How labels may move. A unit is a run of rows with one label. A block is a run of units, among
/// which the labels are shuffled.
struct Units {
  Variables sizes;   // of each unit, in rows
  Variables groups;  // of each unit, as observed
  Variables blocks;  // the size of each, in units
};

/// The sums of products of rows, for any labels of their units. The rows may be those of several
/// completions of one table, one after another.
class GroupedRows {
 public:
  GroupedRows(const ConstMatrixRef& rows, Units units, const LinearAlgebra& algebra);

  [[nodiscard]] Index variables() const { return columns_.rows() - 1; }
  [[nodiscard]] Index tables() const { return length(totals_); }
  [[nodiscard]] const Variables& observed() const { return units_.groups; }

  /// From the fewest rows to the most, as observed.
  [[nodiscard]] const Variables& groups_by_size() const { return by_size_; }

  /// The observed labels, shuffled within each block.
  void shuffle_labels(std::uint64_t seed, Variables& labels) const;

  /// In its upper triangle, the products of the variables and of a last one that is constant. So
  /// the last column holds the sums and the count.
  [[nodiscard]] const Matrix& total(Index table) const { return totals_[table]; }

  /// The same for one group. `tile` is scratch space.
  void products(Index table, const Variables& labels, std::int32_t group, Matrix& tile,
                Matrix& out) const;

 private:
  const LinearAlgebra& algebra_;
  Units units_;
  Matrix columns_;                // one for each row, with the constant
  std::vector<Matrix> of_units_;  // their products, if units are long enough for that to pay
  std::vector<Matrix> totals_;
  Variables by_size_;
};

}  // namespace gslope

#pragma once

#include <utility>

#include "gslope/types.hpp"

namespace gslope {

/// A long vector that is either sparse, and lists the rows it uses, or dense in its first rows.
class Accumulator {
 public:
  explicit Accumulator(Index size)
      : values_(Vector::Zero(size)), listed_(size, 0), rows_(size + 1) {}

  /// Makes it sparse and zero.
  void clear() {
    values_.head(dense_rows_).setZero();
    for (const std::int32_t row : listed_rows()) {
      values_[row] = 0.0;
      listed_[row] = 0;
    }
    count_ = dense_rows_ = 0;
  }

  /// Makes it dense. The caller must write that many values.
  Eigen::Map<Vector> dense(Index rows) {
    if (rows < dense_rows_ || count_ > 0) clear();
    dense_rows_ = rows;
    return {values_.data(), rows};
  }

  /// The entry, which is listed from now on.
  double& at(std::int32_t row) {
    if (row >= dense_rows_ && listed_[row] == 0) {
      listed_[row] = 1;
      rows_[count_++] = row;
    }
    return values_[row];
  }

  /// As at(row) += factor * value for each entry, but only while it is sparse. It does not branch
  /// on whether a row is new, which the processor could not guess.
  template <typename Entries>
  void add_multiple(double factor, const Entries& entries) {
    double* values = values_.data();
    std::uint8_t* listed = listed_.data();
    std::int32_t* end = rows_.data() + count_;
    for (const auto& entry : entries) {
      const std::int32_t row = *end = entry.row;
      values[row] += factor * entry.value;
      end += 1 - std::exchange(listed[row], 1);
    }
    count_ = end - rows_.data();
  }

  [[nodiscard]] double operator[](Index row) const { return values_[row]; }
  [[nodiscard]] double* data() { return values_.data(); }
  [[nodiscard]] Index dense_rows() const { return dense_rows_; }
  [[nodiscard]] Eigen::Map<const Eigen::VectorXi> listed_rows() const {
    return {rows_.data(), count_};
  }

  [[nodiscard]] double squared_norm() const {
    double total = values_.head(dense_rows_).squaredNorm();
    for (const std::int32_t row : listed_rows()) total += values_[row] * values_[row];
    return total;
  }

 private:
  Vector values_;
  std::vector<std::uint8_t> listed_;
  std::vector<std::int32_t> rows_;  // with a spare one for add_multiple() to overwrite
  Index count_ = 0, dense_rows_ = 0;
};

/// Writes a column of a symmetric matrix, so that all columns together give each pair once. If it
/// is dense, it ends above the diagonal. Threads may share the reader.
using ColumnReader = std::function<void(Index, Accumulator&)>;

}  // namespace gslope

#pragma once

#include "gslope/algebra/huge_pages.hpp"
#include "gslope/types.hpp"

namespace gslope {

/// An uninitialised matrix whose columns each start a cache line. They lie an odd number of lines
/// apart, so that the lines of one row do not compete for the same sets of the cache.
template <typename Scalar>
class LinedMatrix {
 public:
  static constexpr Index per_line = 64 / sizeof(Scalar);

  /// The fewest rows that hold these and fill their last line.
  static Index whole_lines(Index rows) { return (rows + per_line - 1) / per_line * per_line; }

  LinedMatrix() = default;
  LinedMatrix(Index rows, Index cols)
      : rows_(rows), cols_(cols), stride_((whole_lines(rows) / per_line / 2 * 2 + 1) * per_line) {
    // A large one fills whole huge pages, since its ends would otherwise take hundreds of faults.
    constexpr Index per_page = huge_page / sizeof(Scalar);
    const Index size = stride_ * cols, unit = 4 * size >= 3 * per_page ? per_page : per_line;
    buffer_.resize((size + unit - 1) / unit * unit + unit);
    prefer_huge_pages(buffer_);
    const auto address = reinterpret_cast<std::uintptr_t>(buffer_.data());
    offset_ = unit - static_cast<Index>(address / sizeof(Scalar) % unit);
  }

  [[nodiscard]] Index rows() const { return rows_; }
  [[nodiscard]] Index cols() const { return cols_; }
  [[nodiscard]] Index stride() const { return stride_; }

  [[nodiscard]] Scalar* col(Index col) { return buffer_.data() + offset_ + col * stride_; }
  [[nodiscard]] const Scalar* col(Index col) const {
    return buffer_.data() + offset_ + col * stride_;
  }

  [[nodiscard]] Eigen::Map<MatrixOf<Scalar>, 0, Eigen::OuterStride<>> view() {
    return {col(0), rows_, cols_, Eigen::OuterStride<>(stride_)};
  }
  [[nodiscard]] Eigen::Map<const MatrixOf<Scalar>, 0, Eigen::OuterStride<>> view() const {
    return {col(0), rows_, cols_, Eigen::OuterStride<>(stride_)};
  }

 private:
  Index rows_ = 0, cols_ = 0, stride_ = 0, offset_ = 0;
  VectorOf<Scalar> buffer_;
};

}  // namespace gslope

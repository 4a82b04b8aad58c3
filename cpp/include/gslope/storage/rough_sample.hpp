#pragma once

#include "gslope/storage/shuffled_matrix.hpp"

namespace gslope {

/// S in 16 bits, in the order of W's places. A search for large entries of W - S then reads both in
/// sequence and a quarter of S's bytes, and needs the exact S only where it finds something.
template <typename Scalar>
class RoughSample {
 public:
  RoughSample(Index size, const StorageKernels<Scalar>& loops)
      : loops_(loops), levels_(size, size), steps_(size) {}

  /// Takes a column of S in order of place. Threads may set different ones at once.
  void set(Index place, const Vector& column) {
    steps_[place] = loops_.to_levels(column.data(), column.size(), levels_.col(place));
  }

  /// Lists the places before `end` at which `column` is more than `bound` from that of S, and
  /// a few at which it nearly is. Returns how many.
  Index find_apart(const Scalar* column, Index place, double bound, Index end,
                   std::int32_t* found) const {
    // A level is less than one step off. The rest of the margin is for rounding in the search.
    constexpr double steps_off = 1.1, rounding = 4.0 * std::numeric_limits<Scalar>::epsilon();
    return loops_.find_apart(column, levels_.col(place), static_cast<Scalar>(steps_[place]),
                             bound * (1.0 - rounding) - steps_off * steps_[place], end, found);
  }

 private:
  const StorageKernels<Scalar>& loops_;
  LinedMatrix<std::int16_t> levels_;
  Vector steps_;
};

}  // namespace gslope

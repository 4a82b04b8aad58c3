#pragma once

#include <algorithm>
#include <cstring>

#include "gslope/types.hpp"

namespace gslope {

/// Counts magnitudes in bins a thousandth of their size wide. It only ever rounds them up.
class Histogram {
 public:
  void add(double magnitude) { ++counts_[bin_of(magnitude)]; }

  /// Adds |matrix_ij| * scales_ij for each pair above the diagonal whose scale is positive.
  void add_pairs(ConstMatrixRef matrix, ConstMatrixRef scales);

  /// For each rank, counted from one, a number above the magnitude of that rank from the top.
  [[nodiscard]] Vector above(ConstVectorRef ranks) const;

  /// Calls visit(upper edge, count in this bin and those above) for each bin in use, from the top.
  template <typename Visit>
  void from_top(Visit visit) const {
    std::int64_t count = 0;
    for (Index bin = bins - 1; bin >= 0; --bin) {
      if (counts_[bin] > 0) visit(upper_edge(bin), count += counts_[bin]);
    }
  }

 private:
  // Non-negative doubles are ordered as their bits are: 11 of exponent, then 52 of fraction.
  static constexpr unsigned dropped_bits = 42;
  static constexpr std::int64_t per_octave = 1024;
  static constexpr std::int64_t lowest = (1023 - 20) * per_octave, bins = 32 * per_octave;

  static Index bin_of(double magnitude) {
    std::uint64_t bits = 0;
    std::memcpy(&bits, &magnitude, sizeof bits);
    const auto leading = static_cast<std::int64_t>(bits >> dropped_bits);
    return std::clamp<std::int64_t>(leading - lowest, 0, bins - 1);
  }

  static double upper_edge(Index bin);

  std::vector<std::int64_t> counts_ = std::vector<std::int64_t>(bins, 0);
};

}  // namespace gslope

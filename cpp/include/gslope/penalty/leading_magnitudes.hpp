#pragma once

#include "gslope/penalty/penalty.hpp"

namespace gslope {

/// An absolute value and the caller's note of where it came from.
struct Magnitude {
  double value;
  std::uint64_t tag;
};

/// Sorts non-negative values, largest first.
void sort_decreasing(std::vector<Magnitude>& items, std::vector<Magnitude>& scratch);

/// The few largest magnitudes of a vector, which alone decide its prox. Each one left out is at
/// most the penalty's term of its own rank, so it is thresholded to zero and needs no sorting.
class LeadingMagnitudes {
 public:
  explicit LeadingMagnitudes(const Penalty& penalty) : penalty_(penalty) {}

  void clear() { items_.clear(); }

  /// Set in the tag of a value that was negative.
  static constexpr std::uint64_t negative = std::uint64_t{1} << 63U;

  /// Offers values[i] with the tag first_tag + i.
  void offer(const double* values, Index count, std::uint64_t first_tag);

  /// Ends the offers. Items are then in decreasing order, unless the penalty is constant.
  void rank();

  [[nodiscard]] const std::vector<Magnitude>& items() const { return items_; }

  /// No magnitude that was left out exceeds this term of the penalty.
  [[nodiscard]] double cutoff() const { return cutoff_; }

  /// Items minus penalty, with adjacent violators pooled. The positive part is the prox.
  const std::vector<double>& pooled();

  /// The largest factor, at most one, that brings the items into the dual ball.
  [[nodiscard]] double feasible_factor() const;

 private:
  struct Block {
    double sum;
    double count;
  };

  const Penalty& penalty_;
  double cutoff_ = 0.0;
  std::vector<Magnitude> items_;
  std::vector<Magnitude> scratch_;
  std::vector<Block> blocks_;
  std::vector<double> pooled_;
};

}  // namespace gslope

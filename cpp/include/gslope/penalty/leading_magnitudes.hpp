#pragma once

#include "gslope/algebra/team.hpp"
#include "gslope/penalty/penalty.hpp"

namespace gslope {

/// An absolute value and the caller's note of where it came from.
struct Magnitude {
  double value;
  std::uint64_t tag;
};

/// Sorts non-negative values, largest first.
void sort_decreasing(std::vector<Magnitude>& items, std::vector<Magnitude>& scratch, Team& team);

/// The few largest magnitudes of a vector, which alone decide its prox. Each one left out is at
/// most the penalty's term of its own rank, so it is thresholded to zero and needs no sorting.
class LeadingMagnitudes {
 public:
  explicit LeadingMagnitudes(const Penalty& penalty) : penalty_(penalty), cutoff_(penalty.last()) {}

  /// Starts afresh. Threads may make offers at once to different parts. Values of at most
  /// `floor` are left out on trust.
  void clear(Index parts = 1, double floor = 0.0);

  /// Set in the tag of a value that was negative.
  static constexpr std::uint64_t negative = std::uint64_t{1} << 63U;

  static constexpr Index all = std::numeric_limits<Index>::max();

  /// Offers values[i] with the tag first_tag + i. Only the largest `most` of them are taken.
  void offer(const double* values, Index count, std::uint64_t first_tag, Index part = 0,
             Index most = all);

  void offer(double value, std::uint64_t tag, Index part) {
    if (std::abs(value) > cutoff_) parts_[part].items.push_back(magnitude_of(value, tag));
  }

  /// Ends the offers. Items are then in decreasing order, unless the penalty is constant.
  void rank(Team& team);

  [[nodiscard]] const std::vector<Magnitude>& items() const { return items_; }

  /// No magnitude that was left out exceeds this term of the penalty, unless is_cut_short().
  [[nodiscard]] double cutoff() const { return cutoff_; }
  [[nodiscard]] bool is_cut_short() const { return largest_refused_ > cutoff_; }

  /// Items minus penalty, with adjacent violators pooled. The positive part is the prox.
  const std::vector<double>& pooled();

  /// The largest factor, at most one, that brings the items into the dual ball, and all else within
  /// the cutoff.
  [[nodiscard]] double feasible_factor() const;

 private:
  struct Part {
    std::vector<Magnitude> items;
    std::vector<double> scratch;
    double largest_refused = 0.0;
  };
  struct Block {
    double sum;
    double count;
  };

  static Magnitude magnitude_of(double value, std::uint64_t tag) {
    return {std::abs(value), tag | (value < 0.0 ? negative : 0)};
  }

  /// Drops the offers at or below the cutoff, and returns how many are left.
  Index sift(Team& team);

  const Penalty& penalty_;
  double cutoff_;
  double largest_refused_ = 0.0;
  std::vector<Part> parts_;
  std::vector<Magnitude> items_;
  std::vector<Magnitude> scratch_;
  std::vector<Block> blocks_;
  std::vector<double> pooled_;
};

}  // namespace gslope

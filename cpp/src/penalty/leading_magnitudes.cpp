#include "gslope/penalty/leading_magnitudes.hpp"

#include <algorithm>
#include <array>
#include <cmath>
#include <cstring>
#include <numeric>
#include <utility>

#include "gslope/algebra/kernels.hpp"

namespace gslope {
namespace {

/// Non-negative doubles are ordered as their bit patterns are.
std::uint64_t bits_of(double value) {
  std::uint64_t bits = 0;
  std::memcpy(&bits, &value, sizeof bits);
  return bits;
}

void insertion_sort(Magnitude* items, Index count) {
  for (Index next = 1; next < count; ++next) {
    const Magnitude item = items[next];
    Index slot = next;
    for (; slot > 0 && items[slot - 1].value < item.value; --slot) items[slot] = items[slot - 1];
    items[slot] = item;
  }
}

constexpr Index short_run = 24;    // which the insertion sort finishes faster
constexpr Index long_run = 65536;  // on which a bucket for each item would miss the cache

/// Deals the items into buckets by their leading bits. Returns where those end, or nothing if all
/// items are equal.
std::vector<Index> deal(Magnitude* items, Magnitude* scratch, Index count) {
  std::uint64_t low = bits_of(items[0].value), high = low;
  for (Index k = 1; k < count; ++k) {
    low = std::min(low, bits_of(items[k].value));
    high = std::max(high, bits_of(items[k].value));
  }
  if (low == high) return {};
  constexpr Index buckets_if_long = 2048;
  const auto buckets = static_cast<std::uint64_t>(count < long_run ? count : buckets_if_long);
  unsigned shift = 0;
  while (((high - low) >> shift) >= buckets) ++shift;
  const auto bucket_of = [=](const Magnitude& item) {
    return (high - bits_of(item.value)) >> shift;
  };

  std::vector<Index> ends(buckets + 1, 0);
  for (Index k = 0; k < count; ++k) ++ends[bucket_of(items[k]) + 1];
  std::partial_sum(ends.begin(), ends.end(), ends.begin());
  for (Index k = 0; k < count; ++k) scratch[ends[bucket_of(items[k])]++] = items[k];
  std::copy_n(scratch, count, items);
  return ends;
}

/// Deals until every bucket is short.
void sort_roughly(Magnitude* items, Magnitude* scratch, Index count) {
  if (count <= short_run) return;
  Index begin = 0;
  for (const Index end : deal(items, scratch, count)) {
    if (end - begin > short_run) sort_roughly(items + begin, scratch, end - begin);
    begin = end;
  }
}

void sort_run(Magnitude* items, Magnitude* scratch, Index count) {
  sort_roughly(items, scratch, count);
  insertion_sort(items, count);
}

/// The value that `rank` others precede in decreasing order. Unlike std::nth_element, it takes no
/// branch on a comparison, which the processor would guess wrongly half of the time.
double value_of_rank(const Magnitude* items, Index count, Index rank,
                     std::vector<double>& scratch) {
  scratch.resize(3 * count);
  double *values = scratch.data(), *above = values + count, *below = above + count;
  std::transform(items, items + count, values, [](const Magnitude& item) { return item.value; });
  for (;;) {
    const double pivot = values[count / 2];
    Index larger = 0, smaller = 0;
    for (Index k = 0; k < count; ++k) {
      const double value = above[larger] = below[smaller] = values[k];
      larger += static_cast<Index>(value > pivot);
      smaller += static_cast<Index>(value < pivot);
    }
    if (rank < larger) {
      std::swap(values, above);
      count = larger;
    } else if (rank >= count - smaller) {
      std::swap(values, below);
      rank -= count - smaller;
      count = smaller;
    } else {
      return pivot;
    }
  }
}

}  // namespace

void sort_decreasing(std::vector<Magnitude>& items, std::vector<Magnitude>& scratch, Team& team) {
  const Index count = length(items);
  resize_leanly(scratch, count);
  if (count < long_run) return sort_run(items.data(), scratch.data(), count);
  const std::vector<Index> ends = deal(items.data(), scratch.data(), count);
  constexpr Index buckets_per_task = 16;
  team.share(length(ends), buckets_per_task, [&](Index first, Index last, int) {
    for (Index bucket = first; bucket < last; ++bucket) {
      const Index begin = bucket > 0 ? ends[bucket - 1] : 0;
      sort_run(items.data() + begin, scratch.data() + begin, ends[bucket] - begin);
    }
  });
}

void LeadingMagnitudes::clear(Index parts, double floor) {
  cutoff_ = std::max(floor, penalty_.last());
  parts_.resize(parts);
  for (Part& part : parts_) {
    part.items.clear();
    part.largest_refused = 0.0;
  }
}

void LeadingMagnitudes::offer(const double* values, Index count, std::uint64_t first_tag,
                              Index part, Index most) {
  auto& [items, scratch, largest_refused] = parts_[part];
  const Index before = length(items);
  constexpr Index chunk = 1024;  // so that the hits fit on the stack
  std::array<std::int32_t, chunk> found;
  for (Index begin = 0; begin < count; begin += chunk) {
    const Index hits = best_kernels().find_above(values + begin, cutoff_,
                                                 std::min(chunk, count - begin), found.data());
    items.resize(items.size() + hits);
    Magnitude* out = items.data() + length(items) - hits;
    for (Index k = 0; k < hits; ++k) {
      const Index i = begin + found[k];
      out[k] = magnitude_of(values[i], first_tag + static_cast<std::uint64_t>(i));
    }
  }
  if (length(items) - before <= most) return;
  Magnitude* offered = items.data() + before;
  const Index hits = length(items) - before;
  const double refused = value_of_rank(offered, hits, most, scratch);
  Index ties = most, kept = 0;
  for (Index k = 0; k < hits; ++k) ties -= static_cast<Index>(offered[k].value > refused);
  for (Index k = 0; k < hits; ++k) {
    const Magnitude item = offered[kept] = offered[k];
    kept += static_cast<Index>(item.value > refused);
    if (item.value == refused && ties-- > 0) ++kept;
  }
  largest_refused = std::max(largest_refused, refused);
  items.resize(before + most);
}

Index LeadingMagnitudes::sift(Team& team) {
  std::atomic<Index> left = 0;
  team.run(length(parts_), [&](Index number, int) {
    std::vector<Magnitude>& part = parts_[number].items;
    Index kept = 0;
    for (const Magnitude item : part) {
      part[kept] = item;
      kept += static_cast<Index>(item.value > cutoff_);
    }
    part.resize(kept);
    left += kept;
  });
  return left;
}

void LeadingMagnitudes::rank(Team& team) {
  Index count = 0;
  largest_refused_ = 0.0;
  for (const Part& part : parts_) {
    count += length(part.items);
    largest_refused_ = std::max(largest_refused_, part.largest_refused);
  }
  // With K items left, one at or below the K-th term is at or below the term of its own rank.
  while (count > 0 && !penalty_.is_constant()) {
    cutoff_ = std::max(cutoff_, penalty_.at(count - 1));
    const Index before = std::exchange(count, sift(team));
    constexpr Index visits_per_removal = 8;  // beyond which sorting the rest is cheaper
    if (visits_per_removal * (before - count) < before) break;
  }
  resize_leanly(items_, count);
  auto out = items_.begin();
  for (const Part& part : parts_) out = std::copy(part.items.begin(), part.items.end(), out);
  if (!penalty_.is_constant()) sort_decreasing(items_, scratch_, team);
}

const std::vector<double>& LeadingMagnitudes::pooled() {
  resize_leanly(pooled_, length(items_));
  if (penalty_.is_constant()) {
    std::transform(items_.begin(), items_.end(), pooled_.begin(),
                   [this](const Magnitude& item) { return item.value - penalty_.first(); });
    return pooled_;
  }
  const double* terms = penalty_.head(length(items_));
  Index count = length(items_);
  resize_leanly(blocks_, count);
  Block* blocks = blocks_.data();
  for (Index k = 0; k < count; ++k) blocks[k] = {items_[k].value - terms[k], 1.0};
  const auto rises = [](const Block& a, const Block& b) {
    return a.sum * b.count < b.sum * a.count;
  };
  // Violators may be pooled in any order. Whole runs of them go first, since that needs no branch.
  for (Index before = 2 * count; count > 1 && 4 * count < 3 * before;) {
    before = std::exchange(count, 0);
    Block last = blocks[0], run = last;
    for (Index k = 1; k < before; ++k) {
      const Block next = blocks[k];
      const auto joins = static_cast<Index>(rises(last, next));
      const auto share = static_cast<double>(joins);
      blocks[count] = run;
      count += 1 - joins;
      run = {share * run.sum + next.sum, share * run.count + next.count};
      last = next;
    }
    blocks[count++] = run;
  }
  Index top = 0;
  for (Index k = 0; k < count; ++k) {
    Block block = blocks[k];
    for (; top > 0 && rises(blocks[top - 1], block); --top) {
      block = {block.sum + blocks[top - 1].sum, block.count + blocks[top - 1].count};
    }
    blocks[top++] = block;
  }
  auto out = pooled_.begin();
  for (Index k = 0; k < top; ++k) {
    out = std::fill_n(out, static_cast<Index>(blocks[k].count), blocks[k].sum / blocks[k].count);
  }
  return pooled_;
}

double LeadingMagnitudes::feasible_factor() const {
  double factor = is_cut_short() ? cutoff_ / largest_refused_ : 1.0;
  if (penalty_.is_constant()) {
    for (const Magnitude& item : items_) factor = std::min(factor, penalty_.first() / item.value);
    return factor;
  }
  const double* terms = penalty_.head(length(items_));
  double allowed = 0.0, used = 0.0;
  for (Index k = 0; k < length(items_); ++k) {
    allowed += terms[k];
    used += items_[k].value;
    factor = std::min(factor, allowed / used);
  }
  return factor;
}

}  // namespace gslope

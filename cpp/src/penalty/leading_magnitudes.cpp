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

void LeadingMagnitudes::clear(Index parts) {
  parts_.resize(parts);
  for (Part& part : parts_) {
    part.items.clear();
    part.largest_refused = 0.0;
  }
}

void LeadingMagnitudes::offer(const double* values, Index count, std::uint64_t first_tag,
                              Index part, Index most) {
  auto& [items, largest_refused] = parts_[part];
  const Index before = length(items);
  constexpr Index chunk = 1024;  // so that the hits fit on the stack
  std::array<std::int32_t, chunk> found;
  for (Index begin = 0; begin < count; begin += chunk) {
    const Index hits = best_kernels().find_above(values + begin, penalty_.last(),
                                                 std::min(chunk, count - begin), found.data());
    items.resize(items.size() + hits);
    Magnitude* out = items.data() + length(items) - hits;
    for (Index k = 0; k < hits; ++k) {
      const Index i = begin + found[k];
      out[k] = {std::abs(values[i]),
                (first_tag + static_cast<std::uint64_t>(i)) | (values[i] < 0.0 ? negative : 0)};
    }
  }
  if (length(items) - before <= most) return;
  const auto first = items.begin() + before, refused = first + most;
  // Libraries differ in how they break ties, and in the order that nth_element leaves.
  std::nth_element(first, refused, items.end(), [](const Magnitude& a, const Magnitude& b) {
    return a.value != b.value ? a.value > b.value : a.tag < b.tag;
  });
  std::sort(first, refused, [](const Magnitude& a, const Magnitude& b) { return a.tag < b.tag; });
  largest_refused = std::max(largest_refused, refused->value);
  items.erase(refused, items.end());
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
  cutoff_ = penalty_.last();
  Index count = 0;
  largest_refused_ = 0.0;
  for (const Part& part : parts_) {
    count += length(part.items);
    largest_refused_ = std::max(largest_refused_, part.largest_refused);
  }
  // With K items left, one at or below the K-th term is at or below the term of its own rank.
  while (count > 0 && !penalty_.is_constant()) {
    cutoff_ = penalty_.at(count - 1);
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
  blocks_.clear();
  for (Index k = 0; k < length(items_); ++k) {
    Block block{items_[k].value - terms[k], 1.0};
    while (!blocks_.empty() &&
           blocks_.back().sum * block.count < block.sum * blocks_.back().count) {
      block = {block.sum + blocks_.back().sum, block.count + blocks_.back().count};
      blocks_.pop_back();
    }
    blocks_.push_back(block);
  }
  auto out = pooled_.begin();
  for (const Block& block : blocks_) {
    out = std::fill_n(out, static_cast<Index>(block.count), block.sum / block.count);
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

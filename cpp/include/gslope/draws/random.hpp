#pragma once

#include <array>
#include <cstdint>
#include <cstring>

#include "gslope/types.hpp"

namespace gslope {

/// The SplitMix64 generator of Steele, Lea and Flood. Unlike the standard ones it costs nothing to
/// seed, so each task can have its own, and the draws do not depend on the number of threads.
/// It does not fit the standard distributions, on purpose: see distributions.hpp.
class Random {
 public:
  explicit Random(std::uint64_t seed) : state_(seed) {}

  std::uint64_t operator()() {
    std::uint64_t bits = state_ += 0x9e3779b97f4a7c15ULL;
    bits = (bits ^ (bits >> 30U)) * 0xbf58476d1ce4e5b9ULL;
    bits = (bits ^ (bits >> 27U)) * 0x94d049bb133111ebULL;
    return bits ^ (bits >> 31U);
  }

  /// Uniform numbers, strictly between zero and one.
  template <int Count>
  void fill(Eigen::Array<float, Count, 1>& out) {
    static_assert(Count % 2 == 0);
    std::array<std::uint64_t, Count / 2> words{};
    for (std::uint64_t& word : words) word = (*this)();
    std::array<std::uint32_t, Count> halves{};
    std::memcpy(halves.data(), words.data(), sizeof halves);
    for (int i = 0; i < Count; ++i) {
      out[i] = static_cast<float>(static_cast<std::int32_t>((halves[i] >> 8U) | 1U)) * 0x1p-24F;
    }
  }

 private:
  std::uint64_t state_;
};

}  // namespace gslope

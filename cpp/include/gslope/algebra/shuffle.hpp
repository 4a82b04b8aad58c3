#pragma once

#include <utility>

#include "gslope/types.hpp"

namespace gslope {

/// Unlike std::shuffle, it gives the same order on every platform. `random` is the generator's
/// state.
inline void shuffle(std::int32_t* items, Index count, std::uint64_t& random) {
  for (Index left = count; left > 1; --left) {
    random = random * 6364136223846793005ULL + 1442695040888963407ULL;
    std::swap(items[left - 1], items[((random >> 32U) * static_cast<std::uint64_t>(left)) >> 32U]);
  }
}

}  // namespace gslope

#pragma once

#include <cstddef>
#include <cstdint>

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace gslope {

inline constexpr std::size_t huge_page = std::size_t{2} << 20U;  // bytes

/// Asks Linux to back a fresh Eigen buffer with huge pages, which spares most of its page faults.
template <typename Buffer>
void prefer_huge_pages([[maybe_unused]] Buffer& buffer) {
#ifdef MADV_HUGEPAGE
  const std::size_t bytes = static_cast<std::size_t>(buffer.size()) * sizeof(*buffer.data());
  const std::size_t skip = huge_page - reinterpret_cast<std::uintptr_t>(buffer.data()) % huge_page;
  if (bytes >= skip + huge_page) {
    madvise(reinterpret_cast<char*>(buffer.data()) + skip, (bytes - skip) / huge_page * huge_page,
            MADV_HUGEPAGE);
  }
#endif
}

}  // namespace gslope

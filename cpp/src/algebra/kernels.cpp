#include "gslope/algebra/kernels.hpp"

#include <cstdlib>
#include <string_view>

#if defined(GSLOPE_HAS_AVX2) && defined(_MSC_VER)
#include <immintrin.h>
#include <intrin.h>
#endif

namespace gslope {

namespace portable {
extern const Kernels kernels;
}

const Kernels& portable_kernels() { return portable::kernels; }

#ifdef GSLOPE_HAS_AVX2
namespace avx2 {
extern const Kernels kernels;
}

const Kernels* avx2_kernels() {
#ifdef _MSC_VER
  int basic[4], extended[4];
  __cpuid(basic, 1);
  __cpuidex(extended, 7, 0);
  constexpr int fma_osxsave_avx = (1 << 12) | (1 << 27) | (1 << 28);
  const bool supported = (basic[2] & fma_osxsave_avx) == fma_osxsave_avx && (_xgetbv(0) & 6) == 6 &&
                         (extended[1] & (1 << 5)) != 0;
#else
  const bool supported = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#endif
  return supported ? &avx2::kernels : nullptr;
}
#else
const Kernels* avx2_kernels() { return nullptr; }
#endif

const Kernels& best_kernels() {
  static const Kernels& best = []() -> const Kernels& {
    const char* choice = std::getenv("GSLOPE_KERNELS");
    const bool forced = choice != nullptr && std::string_view(choice) == "portable";
    const Kernels* fast = avx2_kernels();
    return forced || fast == nullptr ? portable_kernels() : *fast;
  }();
  return best;
}

}  // namespace gslope

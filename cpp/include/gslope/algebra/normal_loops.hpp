#pragma once

// For the files that are compiled once for each instruction set. See Kernels for what these do.
#include <cstddef>

namespace gslope::GSLOPE_KERNEL_SET {

void bell(const float* x, float centre, const float* inverse_variance, const float* height,
          std::ptrdiff_t size, float* out);

void draw_within(const float* mean, const float* deviation, const float* low, const float* high,
                 const float* shares, std::ptrdiff_t size, float* out);

}  // namespace gslope::GSLOPE_KERNEL_SET

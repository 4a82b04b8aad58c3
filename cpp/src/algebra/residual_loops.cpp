// What regressions leave, for many columns at once. Compiled as kernel_loops.cpp is.
#include "gslope/algebra/residual_loops.hpp"

#include <math.h>  // NOLINT(modernize-deprecated-headers): the C function, not an inline overload

#include "gslope/algebra/kernels.hpp"

namespace gslope::GSLOPE_KERNEL_SET {
namespace {

using Size = std::ptrdiff_t;

constexpr Size height = 16;  // a line of floats

/// Adds what one block of the basis explains of one line of rows.
void explain(const float* line, Size stride, const std::int32_t* columns, const float* block,
             Size basis_stride, const float* weights, Size depth, float* __restrict out) {
  float sums[basis_block][height] = {};
  for (Size k = 0; k < depth; ++k) {
    const float* source = line + columns[k] * stride;
    for (Size col = 0; col < basis_block; ++col) {
      const float factor = block[col * basis_stride + k];
#pragma omp simd
      for (Size i = 0; i < height; ++i) sums[col][i] += factor * source[i];
    }
  }
  for (Size col = 0; col < basis_block; ++col) {
#pragma omp simd
    for (Size i = 0; i < height; ++i) out[i] += weights[col] * sums[col][i] * sums[col][i];
  }
}

}  // namespace

void explained(const float* matrix, Size stride, Size rows, const std::int32_t* columns,
               const float* basis, Size basis_stride, const float* weights, Size count,
               float* __restrict out) {
  for (Size top = 0; top < rows; top += height) {
    for (Size i = 0; i < height; ++i) out[top + i] = 0.0F;
    for (Size first = 0; first < count; first += basis_block) {
      const Size depth = first + basis_block < count ? first + basis_block : count;
      explain(matrix + top, stride, columns, basis + first * basis_stride, basis_stride,
              weights + first, depth, out + top);
    }
  }
}

void inverse_residuals(double variance, const double* covariances, const double* variances,
                       double least, Size size, double* __restrict out) {
  for (Size i = 0; i < size; ++i) {
    const double whole = variance * variances[i], left = whole - covariances[i] * covariances[i];
    const auto share = static_cast<float>(left > least * whole ? left : least * whole);
    out[i] = sqrtf(static_cast<float>(variances[i]) / share);
  }
}

}  // namespace gslope::GSLOPE_KERNEL_SET

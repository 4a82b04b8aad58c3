#pragma once

// For the files that are compiled once for each instruction set. See Kernels for what these do.
#include <cstddef>
#include <cstdint>

namespace gslope::GSLOPE_KERNEL_SET {

void explained(const float* matrix, std::ptrdiff_t stride, std::ptrdiff_t rows,
               const std::int32_t* columns, const float* basis, std::ptrdiff_t basis_stride,
               const float* weights, std::ptrdiff_t count, float* out);

void inverse_residuals(double variance, const double* covariances, const double* variances,
                       double least, std::ptrdiff_t size, double* out);

}  // namespace gslope::GSLOPE_KERNEL_SET

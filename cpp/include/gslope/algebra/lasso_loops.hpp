#pragma once

// For the files that are compiled once for each instruction set. See Kernels for what this does.
#include "gslope/algebra/kernels.hpp"

namespace gslope::GSLOPE_KERNEL_SET {

template <typename Scalar>
bool conjugate_gradients(const LassoView<Scalar>& lasso, double tolerance, Scalar* scratch);

}  // namespace gslope::GSLOPE_KERNEL_SET

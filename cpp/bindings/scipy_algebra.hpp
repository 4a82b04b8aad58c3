#pragma once

#include "gslope/algebra/linear_algebra.hpp"

namespace gslope::bindings {

/// The LAPACK and BLAS that SciPy ships, through its Cython capsules. The first call needs
/// the GIL.
const LinearAlgebra& algebra();

}  // namespace gslope::bindings

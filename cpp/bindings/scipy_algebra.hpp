#pragma once

#include <memory>

#include "gslope/algebra/linear_algebra.hpp"

namespace gslope::bindings {

/// The LAPACK and BLAS that SciPy ships, through its Cython capsules. Needs the GIL.
std::unique_ptr<LinearAlgebra> load_scipy_algebra();

}  // namespace gslope::bindings

#pragma once

#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "gslope/types.hpp"

namespace gslope::bindings {

using IndexVector = Eigen::Matrix<std::int32_t, Eigen::Dynamic, 1>;

/// Python's view of a SparseSymmetric: diagonal, rows, columns, values.
using Triplets = std::tuple<Vector, IndexVector, IndexVector, Vector>;

SparseSymmetric from_triplets(const Triplets& triplets);
Triplets to_triplets(const SparseSymmetric& matrix);

}  // namespace gslope::bindings

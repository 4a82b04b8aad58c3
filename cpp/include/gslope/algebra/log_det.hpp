#pragma once

#include "gslope/algebra/linear_algebra.hpp"
#include "gslope/algebra/team.hpp"

namespace gslope {

// Log-determinants that exploit zeros. Both are -infinity unless the matrix is positive definite.

/// Eliminates variables of low degree one by one, then factors what is left as a dense matrix.
/// Throws std::bad_alloc if that would take more than `memory_budget` bytes.
double log_det(const SparseSymmetric& matrix, const LinearAlgebra& algebra,
               double memory_budget = infinity);

/// Of a whole dense matrix plus some changes to its pairs; one factor for each diagonal block.
/// The stride is spelled out, since Clang mangles the default inconsistently and fails to link.
template <typename Scalar>
double log_det(const Eigen::Ref<const MatrixOf<Scalar>, 0, Eigen::OuterStride<>>& matrix,
               const Vector& diagonal, const std::vector<PairValue>& changes,
               const LinearAlgebra& algebra, Team& team);

}  // namespace gslope

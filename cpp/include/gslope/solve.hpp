#pragma once

#include "gslope/problem.hpp"

namespace gslope {

/// Solves the problem under the duality-gap certificate.
///
/// `covariance` is p x p and ends as the dual iterate W, close to the inverse of the answer. With
/// a `warm_start` it must begin as an approximate inverse of that; otherwise it is not read.
/// Throws std::invalid_argument for mismatched shapes; numerical outcomes are in the status.
Result solve(const Problem& problem, const Settings& settings, const Context& context,
             MatrixRef covariance, const SparseSymmetric* warm_start = nullptr);

}  // namespace gslope

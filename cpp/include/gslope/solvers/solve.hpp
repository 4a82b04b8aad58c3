#pragma once

#include "gslope/problem/problem.hpp"

namespace gslope {

/// Solves the problem under the duality-gap certificate.
///
/// `sample` is S: symmetric with a positive diagonal, and best scaled to entries near one.
/// `dual` is p x p and ends as U = W - S, where W is close to the inverse of the answer, unless
/// the settings waive that. With a `warm_start` it must begin as such a U for that; otherwise it is
/// not read. Throws std::invalid_argument for mismatched shapes; numerical outcomes are in the
/// status.
Result solve(const ConstMatrixRef& sample, Problem problem, const Settings& settings,
             const Context& context, MatrixRef dual, const SparseSymmetric* warm_start = nullptr);

}  // namespace gslope

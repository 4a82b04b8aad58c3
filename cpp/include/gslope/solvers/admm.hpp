#pragma once

#include "gslope/solvers/solver_state.hpp"
#include "gslope/storage/dense_covariance.hpp"

namespace gslope {

enum class AdmmGoal : std::uint8_t { optimum, feasible_point };

/// The paper's ADMM with a balanced rho and safeguarded Anderson acceleration, from the state's
/// iterate. With the goal feasible_point it stops at the first finite dual bound.
Status run_admm(SolverState& state, DenseCovariance<double>& covariance, AdmmGoal goal);

}  // namespace gslope

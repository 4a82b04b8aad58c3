#pragma once

#include "gslope/solvers/solver_state.hpp"

namespace gslope {

/// Alternates sweeps of a weighted graphical lasso with projected steps on its weights, from the
/// state's iterate. It has no convergence proof, so it may return Status::stalled.
Status run_coordinate(SolverState& state);

}  // namespace gslope

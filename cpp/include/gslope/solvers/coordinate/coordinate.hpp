#pragma once

#include "gslope/solvers/solver_state.hpp"
#include "gslope/storage/covariance.hpp"

namespace gslope {

enum class Start : std::uint8_t { cold, warm };

/// Whether to try again after a setback, or leave that to a more exact storage.
enum class Temper : std::uint8_t { persistent, impatient };

/// Alternates sweeps of a weighted graphical lasso with projected steps on its weights; if warm,
/// from W and the state's precision. It has no convergence proof, so it may return Status::stalled.
Status run_coordinate(SolverState& state, Covariance& covariance, Start start, Temper temper);

}  // namespace gslope

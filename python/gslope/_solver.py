"""The bridge to the core: solver options, and the iterate that one solve hands to the next."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from . import _core
from ._checks import check_choice, check_count, check_number
from ._diagnostics import ConvergenceWarning, warn
from ._fit import Fit
from ._memory import solver_budget
from ._prior import PENALIZED, Prior
from ._sparse import SparseSymmetric
from ._types import Floats

_DEFAULT_MAX_ITER = 5000
_MOST_ITERATIONS = 2**31 - 1


class NoSolutionError(ValueError):
    """The objective has no lower bound."""


@dataclass(frozen=True)
class SolverOptions:
    solver: str
    tol: float
    max_iter: int


def check_solver_options(solver: str, tol: float, max_iter: int | None) -> SolverOptions:
    limit = _DEFAULT_MAX_ITER if max_iter is None else check_count("max_iter", max_iter, least=1)
    return SolverOptions(
        check_choice("solver", solver, ("auto", "admm", "cd")),
        check_number("tol", tol, above=0),
        min(limit, _MOST_ITERATIONS),
    )


def check_fit(name: str, fit: object, n_features: int) -> Fit:
    if not isinstance(fit, Fit):
        raise TypeError(f"{name} must be a result of gslope or tslope, not {type(fit).__name__}")
    if len(fit.location) != n_features:
        raise ValueError(
            f"{name} has {len(fit.location)} variables but the data has {n_features}; use a fit "
            "of the same columns"
        )
    return fit


class Session:
    """Solves a series of problems of one size, each from the answer to the one before."""

    def __init__(
        self, n_features: int, options: SolverOptions, prior: Prior, warm_start: Fit | None = None
    ) -> None:
        self.options, self._prior = options, prior
        self._budget = solver_budget(n_features)
        self._precision: SparseSymmetric | None = None
        self._has_solved = False
        self._earlier: tuple[Floats, SparseSymmetric] | None = None
        self._pace: _core.Pace | None = None
        if warm_start is None:
            self._covariance = np.empty((n_features, n_features), order="F")
        else:
            self._precision = check_fit("warm_start", warm_start, n_features)._solution
            self._covariance = self._precision.inverse()

    def forget(self) -> None:
        """Start the next solve cold."""
        self._precision, self._has_solved = None, False

    @contextmanager
    def following(self, sample: Floats) -> Iterator[None]:
        """Keep the dual point U = W - S of the last solve while `sample` is changed in place."""
        if self._has_solved:
            self._covariance -= sample
        yield
        if self._has_solved:
            self._covariance += sample

    def look_ahead(self, stride: float) -> None:
        """Between the fits of a path: move on by `stride` times the move since the last call."""
        dual, precision = self._covariance - self._sample, SparseSymmetric(*self._result.precision)
        if self._earlier is not None:
            move, earlier_precision = self._earlier
            move -= dual
            move *= stride
            self._covariance -= move
            self._precision = precision.continued(earlier_precision, stride)
        self._earlier, self._pace = (dual, precision), self._result.pace

    def penalized_duals(self) -> Floats:
        """The last solve's U = W - S at the penalized pairs."""
        penalized = ~np.tri(len(self._sample), dtype=np.bool_)
        if self._prior.roles is not None:
            penalized &= self._prior.roles == PENALIZED
        return self._covariance[penalized] - self._sample[penalized]

    def solve(
        self,
        sample: Floats,
        penalty: _core.Penalty,
        *,
        units: Floats | None = None,
        tol: float | None = None,
        certify: bool = True,
        progress: Callable[[float], None] | None = None,
    ) -> SparseSymmetric:
        # It suits only a solve like the one it came from, which a rough step of EM is not.
        pace, self._pace = self._pace if certify else None, None
        try:
            self._result = _core.solve(
                sample,
                penalty,
                self._prior.roles,
                units,
                self._covariance,
                self._precision,
                getattr(_core.Solver, self.options.solver),
                self.options.tol if tol is None else tol,
                self.options.max_iter,
                certify,
                self._budget,
                pace,
                progress,
            )
        except MemoryError:
            raise MemoryError(
                f"out of memory on {len(sample):,} variables; use fewer, a larger penalty, or "
                "solver='cd', which needs a third of ADMM's memory"
            ) from None
        if self._result.status == _core.Status.no_solution:
            pairs = "fewer unpenalized pairs, " if len(self._prior.unpenalized) else ""
            raise NoSolutionError(
                "the problem has no solution: the sample covariance is singular or indefinite, "
                f"and the penalty is too small to make up for that; use a larger penalty, {pairs}"
                "more rows, or fewer collinear columns"
            )
        self._precision, self._has_solved = SparseSymmetric(*self._result.precision), True
        self._sample = sample
        return self._precision

    def outcome(self) -> dict[str, Any]:
        """The last solve as fields of a Fit. Warns if it is not certified to the tolerance."""
        result, target = self._result, self.options.tol * len(self._covariance)
        converged = result.gap <= target
        if not converged:
            if result.status == _core.Status.iteration_limit:
                remedy = "raise max_iter or tol"
            else:
                remedy = "raise tol or the penalty"
            if self.options.solver == "cd":
                remedy += ", or use solver='auto'"
            warn(
                f"the solver stopped after {result.iterations} iterations at a duality gap of "
                f"{result.gap:.2e}, above the target of {target:.2e}; {remedy}",
                ConvergenceWarning,
            )
        return {
            "_solution": self._precision,
            "_unpenalized": self._prior.unpenalized,
            "_n_candidates": self._prior.n_penalized,
            "objective": result.objective,
            "duality_gap": result.gap,
            "converged": converged,
            "n_iter": result.iterations,
            "solver": result.solver.name,
        }

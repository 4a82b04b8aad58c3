"""The bridge to the core: a problem and a start go in, and a plain solution comes out."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .. import _core
from .._input.prior import Prior
from .._options import Options
from .._results.sparse import SparseSymmetric
from .._support.diagnostics import ConvergenceWarning, Progress, warn
from .._support.memory import require_memory
from .._support.threads import thread_count
from .._support.types import Floats

_FEWEST_SHARED = 500  # variables; on fewer, the core has no step that is long enough to share


class NoSolutionError(ValueError):
    """The objective has no lower bound."""


class TooDenseError(Exception):
    """The sparse form does not hold this problem."""


class Accuracy(NamedTuple):
    tol: float
    certify: bool


@dataclass(frozen=True)
class Iterate:
    """A primal and a dual point. A solve that starts here takes over the memory of `dual`."""

    precision: SparseSymmetric
    dual: Floats  # U = W - S
    pace: _core.Pace | None = None
    factors: Floats | None = None  # of the problem that it solves
    listed: SparseSymmetric | None = None  # what the sparse form knows of S, in place of `dual`

    @classmethod
    def at(cls, precision: SparseSymmetric, sample: Floats) -> Self:
        dual = precision.inverse()
        dual -= sample
        return cls(precision, dual)

    def dual_in_ball(self) -> Floats:
        """U as the dual norm sees it."""
        return self.dual if self.factors is None else self.dual / self.factors

    def continued(self, earlier: Self | None, stride: float) -> Self:
        """Onwards by `stride` times the move from `earlier`, whose memory it takes over."""
        if earlier is None:
            return replace(self, dual=self.dual.copy(order="F"))
        dual = earlier.dual
        dual -= self.dual
        dual *= -stride
        dual += self.dual
        return type(self)(self.precision.continued(earlier.precision, stride), dual, self.pace)


@dataclass(frozen=True)
class Solution:
    point: Iterate
    objective: float
    gap: float
    iterations: int
    status: _core.Status
    solver: str


@dataclass(frozen=True)
class Solver:
    """Solves problems that share their options and prior knowledge."""

    options: Options
    prior: Prior
    budget: float  # bytes that the core may allocate

    def new_sample(self, n_rows: int) -> Floats:
        return np.empty((self.prior.n_features, self.prior.n_features), order="F")

    # Fills such a sample from weighted rows, and returns their means and deviations.
    fill_sample = staticmethod(_core.weighted_correlation)

    def solve(
        self,
        sample: Floats,
        penalty: _core.Penalty,
        start: Iterate | None,
        *,
        scale: Floats | None = None,
        factors: Floats | None = None,
        accuracy: Accuracy | None = None,
        progress: Progress = None,
    ) -> Solution:
        """`sample` is the correlation of columns on this `scale`. `factors` join the caller's."""
        if self.prior.factors is not None:
            factors = self.prior.factors if factors is None else self.prior.factors * factors
        elif factors is not None and factors.flags.f_contiguous:
            factors = factors.T  # the same matrix, in the order that needs no copy
        # A pace suits only a solve like the one it came from, which a step of EM is not.
        pace = start.pace if start is not None and accuracy is None else None
        tol, certify = accuracy or (self.options.tol, True)
        method, limit = getattr(_core.Solver, self.options.solver), self.options.iteration_limit
        settings = _core.Settings(method, tol, limit, certify, self.budget, pace)
        units = None if self.options.standardize else scale
        try:
            result, point = self.solve_in_core(
                sample, penalty, start, units, factors, settings, progress
            )
        except MemoryError:
            p = sample.shape[1]
            leaner = ", or solver='auto', which is leaner" * (self.options.solver == "admm")
            raise MemoryError(
                f"out of memory on {p:,} variables; use fewer or a larger penalty{leaner}"
            ) from None
        if result.status == _core.Status.no_solution:
            pairs = "fewer unpenalized pairs, " if len(self.prior.unpenalized) else ""
            raise NoSolutionError(
                "the problem has no solution: the sample covariance is singular or indefinite, "
                f"and the penalty is too small to make up for that; use a larger penalty, {pairs}"
                "more rows, or fewer collinear columns"
            )
        name = result.solver.name
        return Solution(point, result.objective, result.gap, result.iterations, result.status, name)

    def solve_in_core(
        self,
        sample: Floats,
        penalty: _core.Penalty,
        start: Iterate | None,
        units: Floats | None,
        factors: Floats | None,
        settings: _core.Settings,
        progress: Progress,
    ) -> tuple[_core.Result, Iterate]:
        dual = np.empty_like(sample, order="F") if start is None else start.dual
        problem = (sample, penalty, self.prior.roles, units, factors)
        precision = None if start is None else start.precision
        result = _core.solve(*problem, dual, precision, settings, self._threads, progress)
        return result, Iterate(SparseSymmetric(*result.precision), dual, result.pace, factors)

    @property
    def _threads(self) -> int:
        return thread_count() if self.prior.n_features >= _FEWEST_SHARED else 1

    def is_certified(self, solution: Solution) -> bool:
        """Whether the gap is within the tolerance. Warns if not."""
        target = self.options.tol * len(solution.point.precision.diagonal)
        if solution.gap <= target:
            return True
        cut_short = solution.status == _core.Status.iteration_limit
        remedy = "raise max_iter or tol" if cut_short else "raise tol or the penalty"
        if self.options.solver == "cd":
            remedy += ", or use solver='auto'"
        warn(
            f"the solver stopped after {solution.iterations} iterations at a duality gap of "
            f"{solution.gap:.2e}, above the target of {target:.2e}; {remedy}",
            ConvergenceWarning,
        )
        return False


@dataclass(frozen=True)
class WideSolver(Solver):
    """The sparse form. Its sample is a table Z with Z'Z = S, and every solve starts cold."""

    most_entries: int
    has_fallback: bool

    def new_sample(self, n_rows: int) -> Floats:
        p = self.prior.n_features
        require_memory(13 * n_rows * p, f"a fit of {n_rows:,} rows and {p:,} variables")
        return np.empty((n_rows, p), order="F")

    fill_sample = staticmethod(_core.weighted_columns)

    def solve_in_core(
        self,
        sample: Floats,
        penalty: _core.Penalty,
        start: Iterate | None,
        units: Floats | None,
        factors: Floats | None,
        settings: _core.Settings,
        progress: Progress,
    ) -> tuple[_core.Result, Iterate]:
        known = (start and start.listed) or SparseSymmetric.identity(sample.shape[1])
        result, listed = _core.solve_wide(
            sample, penalty, known, self.most_entries, settings, self._threads, progress
        )
        stalled = result.status == _core.Status.stalled and self.has_fallback
        if stalled or result.status == _core.Status.too_dense:
            raise TooDenseError
        precision = SparseSymmetric(*result.precision)
        return result, Iterate(precision, np.empty((0, 0)), listed=SparseSymmetric(*listed))

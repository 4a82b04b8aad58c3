"""The bridge to the core: a problem and a start go in, and a plain solution comes out."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .. import _core
from .._input.prior import Prior
from .._results.sparse import SparseSymmetric
from .._support.diagnostics import ConvergenceWarning, Progress, warn
from .._support.types import Floats
from .options import Options


class NoSolutionError(ValueError):
    """The objective has no lower bound."""


@dataclass(frozen=True)
class Iterate:
    """A primal and a dual point. A solve that starts here takes over the memory of `dual`."""

    precision: SparseSymmetric
    dual: Floats  # U = W - S
    pace: _core.Pace | None = None

    @classmethod
    def at(cls, precision: SparseSymmetric, sample: Floats) -> Self:
        dual = precision.inverse()
        dual -= sample
        return cls(precision, dual)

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

    def solve(
        self,
        sample: Floats,
        penalty: _core.Penalty,
        start: Iterate | None,
        *,
        units: Floats | None = None,
        tol: float | None = None,
        certify: bool = True,
        progress: Progress = None,
    ) -> Solution:
        dual = np.empty_like(sample, order="F") if start is None else start.dual
        try:
            result = _core.solve(
                sample,
                penalty,
                self.prior.roles,
                units,
                dual,
                None if start is None else start.precision,
                getattr(_core.Solver, self.options.solver),
                self.options.tol if tol is None else tol,
                self.options.iteration_limit,
                certify,
                self.budget,
                None if start is None else start.pace,
                progress,
            )
        except MemoryError:
            leaner = ", or solver='auto', which is leaner" * (self.options.solver == "admm")
            raise MemoryError(
                f"out of memory on {len(sample):,} variables; use fewer or a larger penalty{leaner}"
            ) from None
        if result.status == _core.Status.no_solution:
            pairs = "fewer unpenalized pairs, " if len(self.prior.unpenalized) else ""
            raise NoSolutionError(
                "the problem has no solution: the sample covariance is singular or indefinite, "
                f"and the penalty is too small to make up for that; use a larger penalty, {pairs}"
                "more rows, or fewer collinear columns"
            )
        point = Iterate(SparseSymmetric(*result.precision), dual, result.pace)
        name = result.solver.name
        return Solution(point, result.objective, result.gap, result.iterations, result.status, name)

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

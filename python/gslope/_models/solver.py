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
from .schedule import Accuracy


class NoSolutionError(ValueError):
    """The objective has no lower bound."""


@dataclass(frozen=True)
class Iterate:
    """A primal and a dual point. A solve that starts here takes over the memory of `dual`."""

    precision: SparseSymmetric
    dual: Floats  # U = W - S
    pace: _core.Pace | None = None
    factors: Floats | None = None  # of the problem that it solves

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
        dual = np.empty_like(sample, order="F") if start is None else start.dual
        try:
            result = _core.solve(
                sample,
                penalty,
                self.prior.roles,
                None if self.options.standardize else scale,
                factors,
                dual,
                None if start is None else start.precision,
                getattr(_core.Solver, self.options.solver),
                tol,
                self.options.iteration_limit,
                certify,
                self.budget,
                pace,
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
        point = Iterate(SparseSymmetric(*result.precision), dual, result.pace, factors)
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

"""Calls to the core's solvers: `Solver` for dense matrices, `WideSolver` for the sparse form."""

from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .. import _core
from .._options import Options
from .._stats.gram import Gram
from .._stats.sparse import SparseSymmetric
from .._support.messages import ConvergenceWarning, Progress, warn
from .._support.threads import thread_count
from .._support.types import Floats, Indices
from .._tables.prior import Prior

_Dual = TypeVar("_Dual", Floats, SparseSymmetric)

_DEFAULT_MAX_ITER = 5000  # coordinate descent needs tens, and ADMM thousands if S is near singular
_MOST_ITERATIONS = 2**31 - 1  # the core counts in 32 bits
_FEWEST_THREADED = 500  # on fewer variables, no step of the core is long enough to gain by threads


class NoSolutionError(ValueError):
    """The objective has no lower bound."""


class TooDenseError(Exception):
    """The sparse form cannot hold this problem."""


class Problem(NamedTuple):
    sample: Floats  # the correlations S, in the form that the solver's `fill_sample` writes
    penalty: _core.Penalty
    scale: Floats | None = None  # the columns' deviations, which matter if standardize=False
    factors: Floats | None = None  # penalty factors for the pairs' standard errors


class Accuracy(NamedTuple):
    tol: float
    certify: bool  # whether the solve must prove `tol` by the duality gap


@dataclass(frozen=True)
class Iterate(Generic[_Dual]):
    """Where a solve ended. A solve that starts here overwrites `dual`."""

    precision: SparseSymmetric
    dual: _Dual  # U = W - S; in the sparse form, the pairs at which U can reach its bound, with S
    gap_per_residual: float | None = None  # what the core learnt for the next, similar solve
    factors: Floats | None = None  # the penalty factors of the problem that it solves

    @staticmethod
    def at(precision: SparseSymmetric, sample: Floats) -> "Iterate[Floats]":
        dual = precision.inverse()
        dual -= sample
        return Iterate(precision, dual)

    def scaled_dual(self: "Iterate[Floats]") -> Floats:
        return self.dual if self.factors is None else self.dual / self.factors

    def extrapolated(
        self: "Iterate[Floats]", earlier: "Iterate[Floats] | None", stride: float
    ) -> "Iterate[Floats]":
        """Extrapolate by `stride` times the move from `earlier`, which is overwritten."""
        if earlier is None:
            return replace(self, dual=self.dual.copy(order="F"))
        dual = earlier.dual
        dual -= self.dual
        dual *= -stride
        dual += self.dual
        precision = self.precision.extrapolated(earlier.precision, stride)
        return Iterate(precision, dual, self.gap_per_residual)


class Solution(NamedTuple):
    point: Iterate[Any]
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

    # This fills a new sample from weighted rows, and returns the columns' means and deviations.
    fill_sample = staticmethod(_core.weighted_correlation)

    def sample_of(self, correlation: Gram) -> Floats:
        return np.asfortranarray(correlation.whole())

    def solve(
        self,
        problem: Problem,
        start: Iterate[Any] | None,
        accuracy: Accuracy | None = None,
        progress: Progress = None,
        is_last: bool = False,
    ) -> Solution:
        """Only EM gives an `accuracy`. If `is_last`, no solve may start from the result."""
        # It suits only a solve like the one it came from, which a step of EM is not.
        learnt = start.gap_per_residual if start is not None and accuracy is None else None
        tol, certify = accuracy or (self.options.tol, True)
        method = getattr(_core.Solver, self.options.solver)
        limit = min(int(self.options.max_iter or _DEFAULT_MAX_ITER), _MOST_ITERATIONS)
        settings = _core.Settings(method, tol, limit, certify, self.budget, learnt, not is_last)
        try:
            result, point = self._solve_in_core(problem, start, settings, progress)
        except MemoryError:
            p = self.prior.n_features
            leaner = ", or solver='auto', which is leaner" if self.options.solver == "admm" else ""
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

    def _solve_in_core(
        self,
        problem: Problem,
        start: Iterate[Any] | None,
        settings: _core.Settings,
        progress: Progress,
    ) -> tuple[_core.Result, Iterate[Any]]:
        sample, penalty, scale, factors = problem
        if self.prior.factors is not None:
            factors = self.prior.factors if factors is None else self.prior.factors * factors
        elif factors is not None and factors.flags.f_contiguous:
            factors = factors.T  # the same matrix, in the order that needs no copy
        roles, units = self.prior.roles, None if self.options.standardize else scale
        dual = np.empty_like(sample, order="F") if start is None else start.dual
        warm = None if start is None else start.precision
        result = _core.solve(
            sample, penalty, roles, units, factors, dual, warm, settings, self._threads, progress
        )
        precision = SparseSymmetric(*result.precision)
        return result, Iterate(precision, dual, result.gap_per_residual, factors)

    @property
    def _threads(self) -> int:
        return thread_count() if self.prior.n_features >= _FEWEST_THREADED else 1

    def check_converged(self, solution: Solution) -> bool:
        """Return whether the duality gap is within the tolerance, and warn if it is not."""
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
    """Its sample is a table Z with Z'Z = S, or S. It takes no prior knowledge or warm start."""

    most_entries: int  # the limit on the non-zeros of the sparse W
    has_fallback: bool  # whether dense matrices would fit in memory
    is_factored: bool = field(default=True, kw_only=True)

    def new_sample(self, n_rows: int) -> Floats:
        return np.empty((n_rows, self.prior.n_features), order="F")

    fill_sample = staticmethod(_core.weighted_columns)

    def sample_of(self, correlation: Gram) -> Floats:
        assert correlation.is_factored
        return correlation.matrix

    def _solve_in_core(
        self,
        problem: Problem,
        start: Iterate[Any] | None,
        settings: _core.Settings,
        progress: Progress,
    ) -> tuple[_core.Result, Iterate[Any]]:
        known = SparseSymmetric.identity(self.prior.n_features) if start is None else start.dual
        sample, penalty, _, _ = problem
        limits = self.most_entries, self.has_fallback
        result, listed = _core.solve_wide(
            sample, self.is_factored, penalty, known, *limits, settings, self._threads, progress
        )
        return self._unless_too_dense(result, SparseSymmetric(*listed))

    def _unless_too_dense(
        self, result: _core.Result, listed: SparseSymmetric
    ) -> tuple[_core.Result, Iterate[Any]]:
        # Dense matrices give an unfinished solve a better answer, or show that there is none.
        unfinished = result.status != _core.Status.converged and self.has_fallback
        if unfinished or result.status == _core.Status.too_dense:
            raise TooDenseError
        return result, Iterate(SparseSymmetric(*result.precision), listed)


@dataclass(frozen=True)
class GraphSolver(WideSolver):
    """It forbids all pairs but those of a graph, and its sample is their correlations."""

    rows: Indices
    cols: Indices

    def sample_of(self, correlation: Gram) -> Floats:
        return correlation.at(self.rows, self.cols)

    def _solve_in_core(
        self,
        problem: Problem,
        start: Iterate[Any] | None,
        settings: _core.Settings,
        progress: Progress,
    ) -> tuple[_core.Result, Iterate[Any]]:
        ones = np.ones(self.prior.n_features)
        sample = SparseSymmetric(ones, self.rows, self.cols, problem.sample)
        result = _core.solve_on_graph(
            sample, problem.penalty, self.most_entries, settings, self._threads, progress
        )
        return self._unless_too_dense(result, sample)

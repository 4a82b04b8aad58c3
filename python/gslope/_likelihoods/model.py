"""What paths, selection and inference need of any model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Generic, Protocol, Self, TypeVar

import numpy as np

from .._input.prior import Prior
from .._penalty.weights import Weights
from .._results.fit import Fit
from .._solving.solver import Solver
from .._solving.states import Solution
from .._support.diagnostics import Progress
from .._support.types import Floats, Indices, Names


class State(Protocol):
    """Where a fit ended, and so where another may start. That one uses it up."""

    def dual_in_ball(self) -> Floats: ...

    def continued(self, earlier: Self | None, stride: float) -> Self:
        """Onwards by `stride` times the move from `earlier`, which is used up."""


_State = TypeVar("_State", bound=State)


@dataclass(frozen=True)
class Model(ABC, Generic[_State]):
    """A likelihood on given data, which can be fitted under any weights."""

    solver: Solver
    names: Names
    n_samples: float  # the effective number
    row_share: float  # that over the number of rows

    @property
    @abstractmethod
    def deviations(self) -> Floats:
        """Of the columns, as known before any fit."""

    @abstractmethod
    def fit(
        self, weights: Weights, start: _State | None = None, progress: Progress = None
    ) -> tuple[Fit, _State]: ...

    @abstractmethod
    def state_at(self, fit: Fit) -> _State:
        """A start from an earlier fit of as many variables."""

    @abstractmethod
    def correlation_at(self, fit: Fit) -> Floats:
        """The correlation matrix that the model sees in its data, given a fit of it."""

    def knowing(self, prior: Prior) -> Self:
        return replace(self, solver=replace(self.solver, prior=prior))

    def on_graph(self, rows: Indices, cols: Indices) -> Self:
        """The same model, with all other pairs forbidden."""
        return self.knowing(self.solver.prior.only(rows, cols))

    def fit_without_edges(self) -> tuple[Fit, _State]:
        """Under a penalty that leaves only the unpenalized pairs."""
        return self.fit(Weights("constant", np.array([1e50]), self.solver.prior.n_penalized))

    def _result(self, solution: Solution, weights: Weights, location: Floats, scale: Floats) -> Fit:
        options, (_, rows, cols, _) = self.solver.options, solution.point.precision
        objective, factors = solution.objective, solution.point.factors
        edge_factors = None if factors is None else factors[rows, cols]
        if not options.standardize:  # the core solves on the correlation scale all the same
            objective += 2 * float(np.log(scale).sum())
            edge_factors = (1 if edge_factors is None else edge_factors) / (
                scale[rows] * scale[cols]
            )
        return Fit(
            location=location,
            feature_names=self.names,
            n_samples=self.n_samples,
            objective=objective,
            duality_gap=solution.gap,
            converged=self.solver.is_certified(solution),
            n_iter=solution.iterations,
            solver=solution.solver,
            _solution=solution.point.precision,
            _scale=scale,
            _penalty=weights,
            _unpenalized=self.solver.prior.unpenalized,
            _n_candidates=self.solver.prior.n_penalized,
            _row_share=self.row_share,
            _correlation=options.correlation,
            _edge_factors=edge_factors,
            _null=options.null if isinstance(options.penalty, str) else "normal",
            _unobserved=self.solver.prior.unobserved,
        )

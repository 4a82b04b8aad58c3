"""The questions that every kind of table answers, so that no other layer asks for its kind.

1. What is the correlation matrix, given a fit?
2. How many rows is it worth, and how much noisier is each pair?
3. What does it look like when the columns are independent?
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from .._input.prior import Prior
from .._input.tables import Table
from .._options import Options
from .._penalty.nulls import Copies
from .._penalty.sequences import normal_weights
from .._penalty.weights import Weights
from .._results.fit import Fit
from .._results.treatment import Treatment
from .._solving.solver import Solver
from .._solving.states import Solution
from .._support.diagnostics import Progress
from .._support.types import Floats, Indices, Names, Positions

_PROHIBITIVE = 1e50  # beyond any correlation over any factor, with a square that is finite


class State(Protocol):
    """Where a fit ended, and so where another may start. That one uses it up."""

    def dual_in_ball(self) -> Floats: ...

    def continued(self, earlier: Self | None, stride: float) -> Self:
        """Onwards by `stride` times the move from `earlier`, which is used up."""


_State = TypeVar("_State", bound=State)


class Scores(NamedTuple):
    """The cells that are correlated: (values - location) / scale, times their row's root weight."""

    values: Floats
    location: Floats
    scale: Floats
    weights: Floats = np.empty(0)  # empty if the rows count alike

    def of(self, columns: Positions | slice = slice(None), rows: slice = slice(None)) -> Floats:
        cells = (self.values[rows, columns] - self.location[columns]) / self.scale[columns]
        return cells * np.sqrt(self.weights[rows])[:, None] if len(self.weights) else cells


@dataclass(frozen=True)
class Model(ABC, Generic[_State]):
    """A likelihood on given data, which can be fitted under any weights."""

    progress_measure: ClassVar[str] = "estimated gap"

    solver: Solver
    names: Names
    n_samples: float  # the effective number
    row_share: float  # that over what the rows are worth if they are independent

    @property
    @abstractmethod
    def deviations(self) -> Floats:
        """Of the columns, as known before any fit."""

    @abstractmethod
    def fit(
        self, weights: Weights, start: _State | None = None, progress: Progress = None
    ) -> tuple[Fit, _State]: ...

    def fit_last(self, weights: Weights, start: _State | None, progress: Progress) -> Fit:
        """A fit from which no other will start."""
        return self.fit(weights, start, progress)[0]

    @abstractmethod
    def state_at(self, fit: Fit) -> _State:
        """A start from an earlier fit of as many variables."""

    @abstractmethod
    def correlation_at(self, fit: Fit) -> Floats:
        """The correlation matrix that the model sees in its data, given a fit of it."""

    @property
    def is_adjusted(self) -> bool:
        return False

    def formula_weights(self, name: str, alpha: float) -> Weights:
        """A named sequence for independent, roughly normal rows."""
        prior = self.solver.prior
        return normal_weights(name, alpha, self.n_samples, prior.n_features, prior.n_penalized)

    def default_fit(self) -> Fit:
        return self.fit(self.formula_weights("bh", Options.alpha))[0]

    def knowing(self, prior: Prior) -> Self:
        return replace(self, solver=replace(self.solver, prior=prior))

    def on_graph(self, rows: Indices, cols: Indices) -> Self:
        """The same model, with all other pairs forbidden."""
        return self.knowing(self.solver.prior.only(rows, cols))

    def fit_without_edges(self) -> tuple[Fit, _State]:
        """Under a penalty that leaves only the unpenalized pairs."""
        return self.fit(
            Weights("constant", np.array([_PROHIBITIVE]), self.solver.prior.n_penalized)
        )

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
            treatment=options.treatment
            or Treatment.as_given(options.correlation, options.null, self.n_samples),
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
            _is_adjusted=self.is_adjusted,
        )


@dataclass(frozen=True)
class TableModel(Model[_State]):
    """A model that has its rows, and not only their correlations."""

    extra_matrices: ClassVar[int] = 0  # of p x p, that it holds beyond those of a plain fit

    table: Table

    @classmethod
    def of(cls, table: Table, solver: Solver) -> Self:
        return cls(*cls._basics(table, solver))

    @staticmethod
    def _basics(table: Table, solver: Solver) -> tuple[Solver, Names, float, float, Table]:
        n = solver.options.effective_rows(table.worth)
        return solver, table.names, n, n / table.worth, table

    @property
    def is_adjusted(self) -> bool:
        return self.table.design is not None

    @property
    def fills_gaps(self) -> bool:
        """Whether the correlation matrix holds values that a fit has filled in."""
        return False

    def pair_rows(self, fit: Fit, rows: Indices, cols: Indices) -> Floats:
        """For each of these pairs, how many complete, normal rows its correlation is worth."""
        table = self.table
        counts = (
            table.overlap[rows, cols] if table.has_gaps else np.full(len(rows), len(table.values))
        )
        noise = 1 if table.regression_noise is None else table.regression_noise[rows, cols]
        treated = self.solver.options.noise
        more = treated if isinstance(treated, float) else treated[rows, cols]
        return self.n_samples / table.n_samples * counts / (noise * more) ** 2

    @abstractmethod
    def null_copies(self, null: str, rng: np.random.Generator) -> Copies:
        """The correlations that the model would see if its columns were made independent."""

    def bias(self) -> str | None:
        """A warning, if the estimate itself may be off for a reason that the table shows."""
        return None

"""What every kind of table must provide, so that no other layer has to ask for its kind.

A `Model` is a likelihood on given data, which can be fitted under any penalty weights. A
`TableModel` also has the rows, and each kind of table has its own. To add a kind:

1. Write a frozen dataclass that derives from `TableModel`. Two bases do most of the work.
   - If one correlation matrix sums up the table, derive from `CovarianceModel` and
     `TableModel[Iterate[Floats]]`. Write `surrogates`, and an `of` that returns
     `cls._build(table, solver, sample=Sample(correlation, deviations, location))`.
   - If that matrix depends on the fit, derive from `EMModel`. Write `surrogates`,
     `correlation_at`, and the E-step and M-step that `EMModel` leaves abstract.
2. Override whichever defaults below do not hold for it.
3. Return it from `kind_of` in kinds.py.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from .._options import Options
from .._penalty.sequences import normal_weights
from .._penalty.weights import Weights, explicit_weights
from .._results.fit import Fit, FitInternals
from .._results.saved import internals
from .._results.treatment import Treatment
from .._solving.solver import Iterate, Problem, Solution, Solver
from .._stats.moments import Scaled
from .._stats.normality import DEFAULT_ALPHA
from .._stats.nulls import Surrogates
from .._support.messages import Progress
from .._support.types import Floats, Indices, Names
from .._tables.prior import Prior
from .._tables.table import Table

_PROHIBITIVE_WEIGHT = 1e50  # exceeds any correlation over its penalty factor; its square is finite


class State(Protocol):
    """Where a fit ended. Another fit may start there, and then overwrites its memory."""

    def scaled_dual(self) -> Floats:
        """The dual matrix U over the pairs' factors, whose dual norm the penalty bounds."""

    def extrapolated(self, earlier: Self | None, stride: float) -> Self:
        """Extrapolate by `stride` times the move from `earlier`, which is overwritten."""


_State = TypeVar("_State", bound=State)


@dataclass(frozen=True)
class Model(ABC, Generic[_State]):
    progress_measure: ClassVar[str] = "estimated gap"  # what the progress bar shows

    solver: Solver  # also holds the options and the prior knowledge of pairs
    names: Names
    n_samples: float  # the effective sample size
    row_share: float  # that size, over the one that independent rows would give

    @property
    @abstractmethod
    def deviations(self) -> Floats:
        """The columns' standard deviations, as far as they are known before a fit."""

    @abstractmethod
    def _fit(
        self, weights: Weights, start: _State | None, progress: Progress, is_last: bool
    ) -> tuple[Fit, _State]:
        """Call `solver.solve`, and then `_result`. If `is_last`, the state will not be used."""

    @abstractmethod
    def state_at(self, fit: Fit) -> _State:
        """A warm start from an earlier fit of as many variables."""

    @abstractmethod
    def correlation_at(self, fit: Fit) -> Floats:
        """The correlation matrix that the model sees in its data, given a fit of it."""

    @property
    def is_adjusted(self) -> bool:
        return False

    def formula_weights(self, name: str, alpha: float) -> Weights:
        """The named penalty sequence for independent, roughly normal rows."""
        prior = self.solver.prior
        return normal_weights(name, alpha, self.n_samples, prior.n_features, prior.n_penalized)

    def with_prior(self, prior: Prior) -> Self:
        return replace(self, solver=replace(self.solver, prior=prior))

    def on_graph(self, rows: Indices, cols: Indices) -> Self:
        """The same model, with all pairs but these forbidden."""
        return self.with_prior(self.solver.prior.only(rows, cols))

    def fit(
        self, weights: Weights, start: _State | None = None, progress: Progress = None
    ) -> tuple[Fit, _State]:
        return self._fit(weights, start, progress, is_last=False)

    def fit_last(
        self, weights: Weights, start: _State | None = None, progress: Progress = None
    ) -> Fit:
        """A fit from which no other will start."""
        return self._fit(weights, start, progress, is_last=True)[0]

    def default_fit(self) -> Fit:
        return self.fit_last(self.formula_weights("bh", DEFAULT_ALPHA))

    def fit_constant(self, penalty: float) -> Fit:
        """Fit with one weight for all pairs. Zero gives the maximum-likelihood estimate."""
        return self.fit_last(explicit_weights("penalty", penalty, self.solver.prior.n_penalized))

    def fit_without_edges(self) -> tuple[Fit, _State]:
        """Fit under a penalty that leaves only the unpenalized pairs."""
        size = self.solver.prior.n_penalized
        return self.fit(explicit_weights("penalty", _PROHIBITIVE_WEIGHT, size))

    def _result(self, solution: Solution, weights: Weights, location: Floats, scale: Floats) -> Fit:
        """The fit in the data's units, in which the columns have this location and scale."""
        options, prior = self.solver.options, self.solver.prior
        _, rows, cols, _ = solution.point.precision
        objective, factors = solution.objective, solution.point.factors
        edge_factors = None if factors is None else factors[rows, cols]
        if not options.standardize:  # the core solves on the correlation scale all the same
            objective += 2 * float(np.log(scale).sum())
            units = scale[rows] * scale[cols]
            edge_factors = 1 / units if edge_factors is None else edge_factors / units
        details = FitInternals(
            solution=solution.point.precision,
            scale=scale,
            penalty=weights,
            edge_factors=edge_factors,
            unpenalized=prior.unpenalized,
            unobserved=prior.unobserved,
            n_candidates=prior.n_penalized,
            correlation=options.correlation,
            null=options.null if isinstance(options.penalty, str) else "normal",
            row_share=self.row_share,
            is_adjusted=self.is_adjusted,
        )
        return Fit(
            details,
            location=location,
            feature_names=self.names,
            n_samples=self.n_samples,
            objective=objective,
            duality_gap=solution.gap,
            converged=self.solver.check_converged(solution),
            n_iter=solution.iterations,
            solver=solution.solver,
            treatment=options.treatment
            or Treatment.as_given(options.correlation, options.null, self.n_samples),
        )


@dataclass(frozen=True)
class TableModel(Model[_State]):
    """The diagnosis calls `prepared` and `correlated_cells`. Then `of` gets the treated table."""

    # What to tell the user if it cannot fit in memory; None if the sparse solver takes it too.
    dense_cause: ClassVar[str | None] = "this kind of table"
    uses_em: ClassVar[bool] = False  # whether em_tol and em_max_iter have any effect
    imputes: ClassVar[bool] = False  # whether its correlations include values that a fit filled in
    # Whether its fit has the whole table's means and variances, even if some rows are left out.
    keeps_moments: ClassVar[bool] = True

    table: Table

    @classmethod
    def extra_matrices(cls, table: Table) -> int:
        """How many more p x p matrices it holds than a plain fit."""
        return 0

    @classmethod
    def prepared(cls, table: Table, options: Options) -> Table:
        """The rows and values that the model is to fit."""
        return table

    @classmethod
    def correlated_cells(cls, table: Table, options: Options) -> Scaled:
        """The values that the model will correlate, as far as they are known before a fit."""
        return table.scaled()

    @classmethod
    def of(cls, table: Table, solver: Solver) -> Self:
        """A subclass with fields of its own computes them here, and passes them to `_build`."""
        return cls._build(table, solver)

    @classmethod
    def _build(cls, table: Table, solver: Solver, **fields: Any) -> Self:
        n = solver.options.effective_size(table.effective_size)
        return cls(solver, table.names, n, n / table.effective_size, table, **fields)

    @abstractmethod
    def surrogates(self, null: str, rng: np.random.Generator) -> Surrogates:
        """An endless stream of the correlations that the model would see in independent columns.

        `null` is "permutation" or "phase". For Pearson's correlations of standardised `cells`, this
        is `Surrogates.of_scores(self.table.surrogates(null, cells, rng))`.
        """

    @property
    def is_adjusted(self) -> bool:
        return self.table.is_adjusted

    def rows_to_score(self) -> Floats:
        """The rows on the scale that its fits describe, whose likelihood `select` compares."""
        return self.table.values

    def pair_sample_sizes(self, fit: Fit, rows: Indices, cols: Indices) -> Floats:
        """The effective sample size of each of these pairs' correlations."""
        table, sizes = self.table, np.full(len(rows), float(self.n_samples))
        if table.has_missing:
            sizes *= table.overlap[rows, cols] / table.n_samples
        for factors in (table.pair_factors, self.solver.options.pair_factors):
            if factors is not None:
                sizes /= (factors if isinstance(factors, float) else factors[rows, cols]) ** 2
        return sizes

    def bias_warning(self) -> str | None:
        """The text of a warning, if the table shows that the estimate may be biased."""
        return None


class Sample(NamedTuple):
    """The summary of the data that Gslope needs."""

    correlation: Floats  # p x p in Fortran order, or for the sparse solver what `fill_sample` wrote
    deviations: Floats
    location: Floats
    factors: Floats | None = None  # each pair's standard error, over that of a plain pair


@dataclass(frozen=True)
class CovarianceModel(Model[Iterate[Floats]]):
    """A model whose correlation matrix is fixed, so that a fit is one solve."""

    sample: Sample

    @property
    def deviations(self) -> Floats:
        return self.sample.deviations

    def _fit(
        self, weights: Weights, start: Iterate[Floats] | None, progress: Progress, is_last: bool
    ) -> tuple[Fit, Iterate[Floats]]:
        correlation, deviations, location, factors = self.sample
        problem = Problem(correlation, weights.compiled(), deviations, factors)
        solution = self.solver.solve(problem, start, progress=progress, is_last=is_last)
        return self._result(solution, weights, location, deviations), solution.point

    def state_at(self, fit: Fit) -> Iterate[Floats]:
        return Iterate.at(internals(fit).solution, self.sample.correlation)

    def correlation_at(self, fit: Fit) -> Floats:
        return self.sample.correlation

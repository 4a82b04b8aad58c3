"""Gslope: the sorted-L1 penalised Gaussian likelihood of one correlation matrix."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._input.tables import Table, check_scales
from .._penalty.nulls import Copies, independent_copies
from .._penalty.weights import Weights
from .._results.fit import Fit
from .._solving.solver import Solver
from .._solving.states import Iterate, Problem
from .._support.diagnostics import Progress
from .._support.types import Floats
from .model import Model, TableModel


class Sample(NamedTuple):
    """What Gslope needs to know of the data."""

    correlation: Floats  # in the form that its solver takes
    deviations: Floats
    location: Floats
    factors: Floats | None = None  # where some pairs are noisier than others


@dataclass(frozen=True)
class CovarianceModel(Model[Iterate[Floats]]):
    sample: Sample

    @property
    def deviations(self) -> Floats:
        return self.sample.deviations

    def fit(
        self, weights: Weights, start: Iterate[Floats] | None = None, progress: Progress = None
    ) -> tuple[Fit, Iterate[Floats]]:
        return self._fit(weights, start, progress, is_last=False)

    def fit_last(self, weights: Weights, start: Iterate[Floats] | None, progress: Progress) -> Fit:
        return self._fit(weights, start, progress, is_last=True)[0]

    def _fit(
        self, weights: Weights, start: Iterate[Floats] | None, progress: Progress, is_last: bool
    ) -> tuple[Fit, Iterate[Floats]]:
        correlation, deviations, location, factors = self.sample
        problem = Problem(correlation, weights.compiled(), deviations, factors)
        solution = self.solver.solve(problem, start, progress=progress, is_last=is_last)
        return self._result(solution, weights, location, deviations), solution.point

    def state_at(self, fit: Fit) -> Iterate[Floats]:
        return Iterate.at(fit._solution, self.sample.correlation)

    def correlation_at(self, fit: Fit) -> Floats:
        return self.sample.correlation


@dataclass(frozen=True)
class GaussianModel(CovarianceModel, TableModel[Iterate[Floats]]):
    """Pearson's correlations of a complete table."""

    @classmethod
    def of(cls, table: Table, solver: Solver) -> Self:
        check_scales(table.span, table.names)
        anchor, matrix = table.values[0].copy(), solver.new_sample(table.n_samples)
        mean, deviation = solver.fill_sample(
            table.values, anchor, table.span, np.empty(0), True, matrix
        )
        sample = Sample(matrix, deviation * table.span, anchor + mean * table.span)
        return cls(*cls._basics(table, solver), sample)

    def null_copies(self, null: str, rng: np.random.Generator) -> Copies:
        scores = (self.table.values - self.table.values.mean(axis=0)) / self.deviations
        return Copies.of_scores(independent_copies(null, scores, self.table.design, rng))

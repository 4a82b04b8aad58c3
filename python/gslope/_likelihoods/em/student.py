"""Tslope: EM for the sorted-L1 penalised Student likelihood of a complete table."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ... import _core
from ..._penalty.nulls import Copies, independent_copies
from ..._penalty.weights import Weights
from ..._results.fit import Fit, TslopeFit
from ..._results.likelihood import squared_distances
from ..._solving.states import Accuracy, Iterate, Problem, Solution
from ..._support.types import Floats
from .anderson import relative_size
from .collapse import check_not_collapsed
from .estimate import Estimate
from .model import EMModel
from .tails import weigh_rows


class _RowWeights(NamedTuple):
    rows: Floats
    nu: float = np.nan

    def packed(self) -> Floats:
        return np.asarray(self.rows / self.rows.sum())

    def moved_to(self, packed: Floats) -> Self:
        shares = self.packed()
        return self._replace(rows=np.clip(packed, shares / 2, shares * 2))

    def shift_from(self, earlier: Self) -> float:
        shares = self.packed()
        return relative_size(shares - earlier.packed(), shares)


@dataclass(frozen=True)
class StudentModel(EMModel):
    memory = 2  # the weights settle within a few steps
    slowness = 0.0

    def state_at(self, fit: Fit) -> Estimate:
        start = super().state_at(fit)
        if start.precision is not fit._solution or (expected := self.expect(start)) is None:
            return start
        self._moments(expected.rows, True)
        return replace(start, point=Iterate.at(fit._solution, self._correlation))

    def correlation_at(self, fit: Fit) -> Floats:
        assert isinstance(fit, TslopeFit)
        self._moments(1 / (fit.nu + squared_distances(fit, self.table.values)), True)
        return self._correlation

    def null_copies(self, null: str, rng: np.random.Generator) -> Copies:
        scores = self._null_scores()
        return Copies.of_scores(independent_copies(null, scores, self.table.design, rng))

    def behind(self, estimate: Estimate) -> _RowWeights:
        return _RowWeights(estimate.shares)

    def expect(self, estimate: Estimate) -> _RowWeights | None:
        distances = estimate.precision.squared_distances(
            self.table.values, *self._frame, estimate.mean, estimate.deviation
        )
        if distances.min() < 0:
            return None
        table = self.table
        return _RowWeights(*weigh_rows(distances, table.n_features, self.solver.options, table))

    def maximise(
        self, old: Estimate, expected: _RowWeights, penalty: _core.Penalty, accuracy: Accuracy
    ) -> tuple[Estimate, Solution]:
        """Gslope for the weighted correlation matrix."""
        shares = expected.packed()
        mean, deviation = self._moments(shares, old.location_is_free)
        check_not_collapsed(self.table, deviation, shares, old.location_is_free)
        solution = self.solver.solve(Problem(self._correlation, penalty), old.point, accuracy)
        point = solution.point
        fresh = Estimate(mean, deviation, point.precision, shares, point, old.location_is_free)
        return fresh, solution

    def _steps(self, weights: Weights) -> Self:
        return self

    def _moments(self, rows: Floats, centre: bool) -> tuple[Floats, Floats]:
        return self.solver.fill_sample(
            self.table.values, *self._frame, rows, centre, self._correlation
        )

    @cached_property
    def _correlation(self) -> Floats:
        """Scratch space that every step fills anew."""
        return self.solver.new_sample(self.table.n_samples)

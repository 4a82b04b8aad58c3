"""The observed likelihood, normal or Student, of a table with missing values."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import _core
from ..._input.labels import column_label
from ..._penalty.nulls import Copies, correlation_of, independent_copies
from ..._penalty.weights import Weights
from ..._results.fit import Fit
from ..._support.types import Floats, Positions
from ..overlaps import extra_information, standardised
from ..selection_bias import Margins, margins_of
from .filling import Filling, noise_factors
from .loop import Outcome
from .model import EMModel
from .tails import weigh_rows

_FARTHEST = 1e50  # robust deviations; a cell beyond it has no weight, and its square might overflow


@dataclass(frozen=True)
class IncompleteModel(EMModel):
    extra_matrices = 30  # mostly the history that accelerates EM

    @property
    def fills_gaps(self) -> bool:
        return True

    def correlation_at(self, fit: Fit) -> Floats:
        moments = self._filling.expect(self.state_at(fit))
        assert moments is not None
        return moments.correlation

    def null_copies(self, null: str, rng: np.random.Generator) -> Copies:
        return Copies(self._shuffled_correlations(rng))

    def bias(self) -> str | None:
        if self._margins.unresolved is None:
            return None
        column, driver = (column_label(self.names, each) for each in self._margins.unresolved)
        return (
            f"the gaps in {column} depend on {driver}, and the rows that have it are too few or "
            "too alike to allow for that, so its mean and variance may hold only for those rows; "
            "fit them alone, or drop the column"
        )

    def _shuffled_correlations(self, rng: np.random.Generator) -> Iterator[Floats]:
        """As EM sees them while the graph is empty, over their factors."""
        table, scores = self.table, self._null_scores()
        seen = np.sqrt(table.overlap.diagonal() / table.n_samples)
        for shuffled in independent_copies("permutation", scores, table.design, rng):
            copy = shuffled / np.sqrt(np.nanmean(shuffled**2, axis=0))
            extra = extra_information(copy, table.overlap, np.zeros((1, 1), dtype=np.bool_))
            factors = noise_factors(table.overlap / table.n_samples + extra, table)
            yield np.asfortranarray(
                correlation_of(np.nan_to_num(copy)) * np.outer(seen, seen) / factors
            )

    def _steps(self, weights: Weights) -> Filling:
        if weights.is_zero:  # nothing is shrunk, so plain EM is unbiased
            return self._filling
        return replace(self._filling, stretch=self._margins.stretch)

    def _location(self, outcome: Outcome, weights: Weights) -> Floats:
        """EM's own means follow the shrunken slopes, which keeps the pairs' tests exact."""
        estimate, shift = outcome.estimate, self._margins.shift
        if weights.is_zero or not shift.any() or not estimate.location_is_free:
            return estimate.mean
        mean, deviation = self._filling.observed_margins(outcome.expected.rows, True)
        return np.where(shift == 0, estimate.mean, mean + shift * deviation)

    def _plain_moments(self, columns: Positions) -> tuple[Floats, Floats]:
        (mean, deviation), (shift, stretch) = super()._plain_moments(columns), self._margins[:2]
        return mean + shift[columns] * deviation, stretch[columns] * deviation

    @property
    def _filling(self) -> Filling:
        return self._survey[0]

    @property
    def _margins(self) -> Margins:
        return self._survey[1]

    @cached_property
    def _survey(self) -> tuple[Filling, Margins]:
        """What the gaps and the rows' weights show before any edge is known."""
        table, (anchor, unit) = self.table, self._frame
        with np.errstate(over="ignore"):
            cells = np.clip((table.values - anchor) / unit, -_FARTHEST, _FARTHEST)
        distances, counts = np.nansum(cells**2, axis=1), (~np.isnan(cells)).sum(axis=1, dtype=float)
        rows, _ = weigh_rows(distances, counts, self.solver.options, table)
        margins = margins_of(cells, rows)
        scores = standardised(cells, rows) * np.sqrt(rows / rows.mean())[:, None]
        scores /= margins.stretch
        extra = extra_information(scores, table.overlap, margins.is_selected)
        gaps = _core.Gaps(table.values)
        return Filling(table, self.solver, self._frame, gaps, extra, None), margins

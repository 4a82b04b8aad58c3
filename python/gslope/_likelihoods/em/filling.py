"""The two steps of EM on a table with missing values."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ... import _core
from ..._input.tables import Table
from ..._solving.solver import Solver
from ..._solving.states import Accuracy, Problem, Solution
from ..._support.types import Floats
from .collapse import check_not_collapsed
from .estimate import Estimate
from .tails import weigh_rows

# Gaps make many slow modes, which a long history resolves. A wide table cannot afford one.
_MEMORY, _HISTORY_CELLS = (5, 20), 2**22
# Of the rows. A rarer column is nearly a hidden factor, whose cheap edges would grow to explain
# what the penalty takes from its neighbours' own, with nothing in its few rows to stop them.
_RARE = 0.1
_LONGEST_STRETCH = 0.5  # of a log deviation in one extrapolation


@dataclass(frozen=True)
class Moments:
    """What the E-step hands to the M-step, in the model's frame."""

    mean: Floats
    deviation: Floats
    correlation: Floats
    information: Floats  # the null variance of each filled-in correlation, over a complete pair's
    rows: Floats
    nu: float

    def packed(self) -> Floats:
        below = np.tri(len(self.mean), k=-1, dtype=np.bool_)
        square = np.where(below, self.information.T, self.correlation.T)
        return np.concatenate((self.mean, np.log(self.deviation), square.ravel()))

    def shift_from(self, earlier: Self) -> float:
        """The largest move of any one mean, deviation or correlation."""
        means = (self.mean - earlier.mean) / self.deviation
        deviations = np.log(self.deviation / earlier.deviation)
        moves = (means, deviations, self.correlation - earlier.correlation)
        return float(max(np.abs(move).max() for move in moves))

    def moved_to(self, packed: Floats) -> Self:
        """The moments that pack to this, but not too far from these."""
        p = len(self.mean)
        square, below = packed[2 * p :].reshape(p, p), np.tri(p, k=-1, dtype=np.bool_)
        known = np.log(self.deviation)
        return replace(
            self,
            mean=np.clip(packed[:p], self.mean - self.deviation, self.mean + self.deviation),
            deviation=np.exp(
                np.clip(packed[p : 2 * p], known - _LONGEST_STRETCH, known + _LONGEST_STRETCH)
            ),
            correlation=np.where(below, square.T, square).T,
            information=np.clip(np.where(below, square, square.T).T, self.information / 2, 1),
        )


@dataclass(frozen=True)
class Filling:
    """Under shrunken slopes the filled cells have the wrong spread, which EM would compound. So
    with a `stretch`, each deviation is held at that multiple of the observed cells' own."""

    table: Table
    solver: Solver
    frame: tuple[Floats, Floats]
    gaps: _core.Gaps
    extra_information: Floats
    stretch: Floats | None

    @property
    def memory(self) -> int:
        return int(np.clip(_HISTORY_CELLS // self.table.n_features**2, *_MEMORY))

    @property
    def slowness(self) -> float:
        return self.table.n_samples / float(self.table.overlap.diagonal().min()) - 1

    def behind(self, estimate: Estimate) -> None:
        return None

    def expect(self, old: Estimate) -> Moments | None:
        p, scale = self.table.n_features, old.deviation
        found = self.gaps.expect(
            self.table.values, *self.frame, old.mean, scale, old.precision, True
        )
        if found is None or found.distances.min() < 0:
            return None
        distances = np.nan_to_num(found.distances, nan=np.inf)
        rows, nu = weigh_rows(distances, self._cells_a_row, self.solver.options, self.table)
        scatter, origin = np.empty((p, p), order="F"), -old.mean / scale
        mean, spread = _core.weighted_correlation(
            found.filled.T, origin, np.ones(p), rows, old.location_is_free, scatter
        )
        # A row's weight applies to its filled cells, but not to their conditional covariance.
        total = np.sqrt(spread**2 + found.uncertainty.diagonal())
        scatter *= np.outer(spread, spread).T
        scatter += found.uncertainty
        scatter /= np.outer(total, total).T
        np.fill_diagonal(scatter, 1)
        deviation = total * scale
        if self.stretch is not None:
            deviation = self.stretch * self.observed_margins(rows, old.location_is_free)[1]
        return Moments(mean * scale, deviation, scatter, found.information, rows, nu)

    def maximise(
        self, old: Estimate, moments: Moments, penalty: _core.Penalty, accuracy: Accuracy
    ) -> tuple[Estimate, Solution]:
        """Gslope, with each pair's penalty in proportion to its noise."""
        deviation = moments.deviation
        if self.solver.options.model == "tslope":
            check_not_collapsed(self.table, deviation, moments.rows, old.location_is_free)
        information = moments.information + self.extra_information
        if self._caution is not None:
            filled = moments.information - self.table.overlap / self.table.n_samples
            information += self._caution * np.maximum(filled, 0)
        factors = noise_factors(information, self.table)
        problem = Problem(moments.correlation, penalty, deviation * self.frame[1], factors)
        solution = self.solver.solve(problem, old.point, accuracy)
        fresh = replace(old, mean=moments.mean, deviation=deviation, point=solution.point)
        return replace(fresh, precision=solution.point.precision), solution

    def observed_margins(self, rows: Floats, centre: bool) -> tuple[Floats, Floats]:
        """The weighted mean and deviation of each column's observed cells, in the frame."""
        if self.solver.options.model != "tslope":  # the frame is just those
            return np.zeros(self.table.n_features), np.ones(self.table.n_features)
        return _core.observed_moments(self.table.values, *self.frame, rows, centre)

    @cached_property
    def _caution(self) -> Floats | None:
        """How many times more the filled cells count in the noise of a rare column's pairs."""
        shares = self.table.overlap.diagonal() / self.table.n_samples
        return (
            None
            if shares.min() >= _RARE
            else np.maximum.outer(*[np.maximum(_RARE / shares - 1, 0)] * 2)
        )

    @cached_property
    def _cells_a_row(self) -> Floats:
        return np.asarray(np.count_nonzero(~np.isnan(self.table.values), axis=1), dtype=np.float64)


def noise_factors(information: Floats, table: Table) -> Floats:
    """No pair counts for less than one row, or its penalty could vanish."""
    factors = np.sqrt(np.maximum(information, 1 / table.n_samples))
    return factors if table.regression_noise is None else factors * table.regression_noise

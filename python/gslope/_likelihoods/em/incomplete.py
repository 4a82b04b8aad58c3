"""EM on the observed likelihood, normal or Student, of a table with missing values."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ... import _core
from ..._penalty.nulls import Copies, correlation_of, permuted
from ..._penalty.weights import Weights
from ..._results.fit import Fit
from ..._solving.states import Accuracy, Problem, Solution
from ..._support.types import Floats
from .collapse import check_not_collapsed
from .estimate import Estimate
from .model import EMModel
from .tails import weigh_rows

# Gaps make many slow modes, which a long history resolves. A wide table cannot afford one.
_MEMORY, _HISTORY_CELLS = (5, 20), 2**22


@dataclass(frozen=True)
class _Moments:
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
        return float(np.abs(self.packed() - earlier.packed()).max())

    def moved_to(self, packed: Floats) -> Self:
        """The moments that pack to this, but not too far from these."""
        p = len(self.mean)
        square, below = packed[2 * p :].reshape(p, p), np.tri(p, k=-1, dtype=np.bool_)
        known = np.log(self.deviation)
        return replace(
            self,
            mean=np.clip(packed[:p], self.mean - self.deviation, self.mean + self.deviation),
            deviation=np.exp(np.clip(packed[p : 2 * p], known - 0.5, known + 0.5)),
            correlation=np.where(below, square.T, square).T,
            information=np.clip(np.where(below, square, square.T).T, self.information / 2, 1),
        )


@dataclass(frozen=True)
class IncompleteModel(EMModel):
    extra_matrices = 30  # mostly the history that accelerates EM

    @property
    def memory(self) -> int:
        return int(np.clip(_HISTORY_CELLS // self.table.n_features**2, *_MEMORY))

    @property
    def fills_gaps(self) -> bool:
        return True

    def correlation_at(self, fit: Fit) -> Floats:
        moments = self.expect(self.state_at(fit))
        assert moments is not None
        return moments.correlation

    def null_copies(self, null: str, rng: np.random.Generator) -> Copies:
        """Gaps count as EM counts them while the graph is empty."""
        table, copies = self.table, permuted(self._null_scores(), rng)
        seen = np.sqrt(1 - np.isnan(table.values).mean(axis=0))
        filled = (correlation_of(np.nan_to_num(copy)) * np.outer(seen, seen).T for copy in copies)
        return Copies(filled, np.sqrt(np.maximum(table.overlap, 1) / table.n_samples))

    def _steps(self, weights: Weights) -> Self:
        return self

    @property
    def slowness(self) -> float:
        return self.table.n_samples / float(self.table.overlap.diagonal().min()) - 1

    def behind(self, estimate: Estimate) -> None:
        return None

    def expect(self, old: Estimate) -> _Moments | None:
        """The E-step, or None if the precision is not positive definite."""
        p, scale = self.table.n_features, old.deviation
        found = self._gaps.expect(
            self.table.values, *self._frame, old.mean, scale, old.precision, True
        )
        if found is None or found.distances.min() < 0:
            return None
        rows, nu = weigh_rows(
            np.nan_to_num(found.distances, nan=np.inf), self._cells, self.solver.options
        )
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
        return _Moments(mean * scale, total * scale, scatter, found.information, rows, nu)

    def maximise(
        self, old: Estimate, moments: _Moments, penalty: _core.Penalty, accuracy: Accuracy
    ) -> tuple[Estimate, Solution]:
        """The M-step: Gslope, with each pair's penalty in proportion to its noise."""
        deviation = moments.deviation
        if self.is_student:
            check_not_collapsed(self.table, deviation, moments.rows, old.location_is_free)
        # Only a forbidden pair can have less information than one row's.
        factors = np.sqrt(np.maximum(moments.information, 1 / self.table.n_samples))
        problem = Problem(moments.correlation, penalty, deviation * self._frame[1], factors)
        solution = self.solver.solve(problem, old.point, accuracy)
        fresh = replace(old, mean=moments.mean, deviation=deviation, point=solution.point)
        return replace(fresh, precision=solution.point.precision), solution

    @cached_property
    def _gaps(self) -> _core.Gaps:
        return _core.Gaps(self.table.values)

    @cached_property
    def _cells(self) -> Floats:
        return np.asarray(np.count_nonzero(~np.isnan(self.table.values), axis=1), dtype=np.float64)

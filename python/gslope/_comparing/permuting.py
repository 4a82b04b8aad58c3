"""The tests, from three runs of permutations. docs/method.md has the reasons."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .. import _core
from .._support.diagnostics import Progress
from .._support.types import Floats
from .arrangements import Arrangements

_ROWS_A_NEIGHBOUR = 5  # in the smallest group, which then keeps most of its degrees of freedom
_POSSIBLE, _LIKELY = 0.1, 0.5  # probabilities of an edge in the pooled rows
_MOST_POSSIBLE = 30  # neighbours, unless more are likely; time grows with the square
_CLEAR = 0.5  # how many pairs are expected to look clearly different by chance
_PILOT_SHARE, _FEWEST_PILOTS = 0.2, 50  # its scales only sharpen the global test
_LEAST_SCALE = 1e-4  # a pair that no shuffle moves has a statistic of rounding errors


class Tests(NamedTuple):
    """Vectors list the pairs in the core's order."""

    p_value: float
    q_values: Floats
    node_p_values: Floats
    estimate: Floats  # a row for each group
    variance: Floats


def pairs_of(p: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """In the core's order."""
    return np.tril_indices(p, -1)


def total_permutations(count: int) -> int:
    return 2 * count + _pilots(count)


def _pilots(count: int) -> int:
    return max(round(_PILOT_SHARE * count), _FEWEST_PILOTS)


@dataclass(frozen=True)
class Permuter:
    rows: _core.GroupedRows
    fewest_rows: int  # of any group
    rng: np.random.Generator
    threads: int
    progress: Progress

    @classmethod
    def of(
        cls,
        rows: Floats,
        units: Arrangements,
        rng: np.random.Generator,
        threads: int,
        progress: Progress,
    ) -> Self:
        runs = units.sizes.tolist(), units.groups.tolist(), np.bincount(units.blocks).tolist()
        grouped = _core.GroupedRows(np.asfortranarray(rows[units.order]), *runs)
        return cls(
            grouped, int(np.bincount(units.groups, units.sizes).min()), rng, threads, progress
        )

    def test(self, probability: Floats, is_tested: NDArray[np.bool_], count: int) -> Tests:
        """`probability` is that of each edge in the pooled rows."""
        pairs = pairs_of(len(probability))
        weights = _weights(probability[pairs], is_tested[pairs])
        # Nothing in the global test is chosen with the labels in view.
        pilot = self._run(probability, weights, np.ones(len(weights)), _pilots(count))
        scales = np.maximum(pilot.mean_statistic, _LEAST_SCALE)
        first = self._run(probability, weights, scales, count)
        ranks = sorted((first.sum_reaching + 1, first.largest_reaching + 1))
        p_value = min(2 * ranks[0], ranks[1]) / (count + 1)  # by Simes's rule

        # An edge that changes sign does not show in the pooled rows, and would disturb others.
        freedom = first.estimate.shape[1] - 1
        sharper = 1 + (first.mean_statistic - 1) * count / (count + _pilots(count))
        critical = special.chdtri(freedom, _CLEAR / np.count_nonzero(weights)) / freedom
        is_clear = np.zeros(probability.shape, dtype=np.bool_)
        is_clear[pairs] = (first.statistic > critical * sharper) & (weights > 0)
        scales = np.maximum(scales * sharper, _LEAST_SCALE)
        widened = np.maximum(probability, _LIKELY * (is_clear | is_clear.T))
        last = self._run(widened, weights, scales, count)
        inflation = np.maximum(last.mean_statistic * scales, _LEAST_SCALE) / freedom
        return Tests(
            p_value,
            _q_values(last, weights, count),
            (last.nodes_reaching + 1) / (count + 1),
            last.estimate.T,
            inflation / last.information.T,
        )

    def _run(self, scores: Floats, weights: Floats, scales: Floats, count: int) -> _core.Permuted:
        neighbours = []
        for row in scores:
            likely, possible = np.count_nonzero(row >= _LIKELY), np.count_nonzero(row > _POSSIBLE)
            wanted = max(likely, min(possible, _MOST_POSSIBLE))
            most = min(wanted, self.fewest_rows // _ROWS_A_NEIGHBOUR)
            neighbours.append(np.argsort(-row, kind="stable")[:most].tolist())
        seed = int(self.rng.integers(2**63))
        return self.rows.permute(
            neighbours, weights, scales, count, seed, self.threads, self.progress
        )


def _weights(probability: Floats, is_tested: NDArray[np.bool_]) -> Floats:
    """Half of the weight goes where the pooled rows show an edge."""
    if not is_tested.any():
        raise ValueError("no pair of columns is observed together in every group")
    likely = probability + np.finfo(float).eps
    return np.where(is_tested, (1 + likely / likely[is_tested].mean()) / 2, 0)


def _q_values(found: _core.Permuted, weights: Floats, count: int) -> Floats:
    """A pair's p-value is its rank among all pairs of all arrangements, the observed one too."""
    order = found.statistic.argsort()
    above = weights[order][::-1].cumsum()[::-1]
    reaching = found.pooled_reaching + above[found.statistic[order].searchsorted(found.statistic)]
    q_values, is_tested = np.ones(len(weights)), weights > 0
    p_values = reaching[is_tested] / ((count + 1) * weights.sum())
    q_values[is_tested] = benjamini_hochberg(p_values / weights[is_tested])
    return q_values


def benjamini_hochberg(p_values: Floats) -> Floats:
    """Unlike SciPy's, it takes weighted p-values, which may exceed one."""
    order, q_values = p_values.argsort()[::-1], np.empty(len(p_values))
    q_values[order] = np.minimum.accumulate(
        p_values[order] * len(order) / np.arange(len(order), 0, -1)
    )
    return np.minimum(q_values, 1)

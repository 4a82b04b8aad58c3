"""The result of `bootstrap`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._input.labels import labels_at
from .._stats.arrays import ROUNDING
from .._stats.centrality import PATH_MEASURES
from .._stats.multiple_testing import benjamini_hochberg
from .._stats.sparse import SparseSymmetric, require_room_for_dense
from .._support.checks import check_choice
from .._support.types import Floats, Indices, Names
from .export import column_frame
from .saved import RecordWith, read_only
from .treatment import Treated, Treatment

# The coefficient of Epskamp, Borsboom and Fried (2018), on the grid of their R package bootnet.
LEAST_CORRELATION, STABLE_SHARE = 0.7, 0.95
DROPPED_SHARES = np.linspace(0.05, 0.75, 10)


@dataclass(frozen=True, eq=False, kw_only=True)
class BootstrapInternals:
    measures: tuple[str, ...]
    # By measure and node. `excess` is over the mean of the nodes in the same resample.
    whole: Floats
    lower: Floats
    upper: Floats
    mean_excess: Floats
    excess_variance: Floats
    freedom: int  # of that variance
    dropped_shares: Floats  # those that leave enough rows
    # By measure and dropped share: the correlation with the whole.
    mean_correlation: Floats
    low_correlation: Floats
    is_stable: NDArray[np.bool_]
    # Of each pair that is an edge in the whole or in any resample.
    rows: Indices
    cols: Indices
    inclusion: Floats
    partial_correlation: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Bootstrap(RecordWith[BootstrapInternals], Treated):
    """How a network and the measures of its nodes vary between resamples. Immutable.

    `failures` has a message for each resample or subsample that failed. `treatment` is that of the
    resampled result, and ends with how its rows were resampled.
    """

    __module__ = "gslope"
    _internals_type = BootstrapInternals

    feature_names: Names
    n_resamples: int
    failures: tuple[str, ...]
    treatment: Treatment

    @cached_property
    def inclusion(self) -> Floats:
        """For each pair, the share of resamples in which it is an edge. Made on first use."""
        kept = self._internals
        require_room_for_dense(p := len(self._labels), 8, "use to_frame(), which needs no matrix")
        return read_only(
            SparseSymmetric(np.zeros(p), kept.rows, kept.cols, kept.inclusion).to_dense()
        )

    @property
    def stability(self) -> dict[str, float]:
        """Each measure's correlation-stability coefficient, from 0 to 0.75.

        It is the largest share of the rows that can be dropped while the measure still correlates
        at least 0.7 with that of all rows, in 95% of subsamples.
        """
        kept = self._internals
        shares = (kept.is_stable * kept.dropped_shares).max(axis=1).round(3)
        return dict(zip(kept.measures, shares.tolist(), strict=True))

    def to_frame(self) -> Any:
        """The resampled result's edges and their `inclusion` as a pandas frame, strongest first."""
        kept, labels = self._internals, np.array(self._labels)
        sizes = np.abs(kept.partial_correlation)
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
        columns = {
            "source": labels[kept.rows[order]],
            "target": labels[kept.cols[order]],
            "partial_correlation": kept.partial_correlation[order],
            "inclusion": kept.inclusion[order],
        }
        return column_frame(columns, "to_frame()")

    def node_frame(self) -> Any:
        """A pandas frame with a row for each variable, and four columns for each measure.

        For instance, `strength` is that of all rows. The middle 95% of the resamples lie between
        `strength_lower` and `strength_upper`, which is no confidence interval. `strength_q_value`
        is the lowest false discovery rate at which the node differs from the mean of the nodes.
        """
        kept = self._internals
        columns: dict[str, Floats] = {}
        for k, measure in enumerate(kept.measures):
            # A node with few edges hardly varies, so no variance may be below the nodes' mean.
            variances = np.maximum(kept.excess_variance[k], kept.excess_variance[k].mean())
            columns |= {
                measure: kept.whole[k],
                f"{measure}_lower": kept.lower[k],
                f"{measure}_upper": kept.upper[k],
                f"{measure}_q_value": self._q_values(kept.mean_excess[k], variances),
            }
        return column_frame(columns, "node_frame()", list(self._labels))

    def differences(self, measure: str = "strength") -> Any:
        """A p x p pandas frame: the lowest false discovery rate at which two nodes differ."""
        kept, labels = self._internals, self._labels
        k = kept.measures.index(check_choice("measure", measure, kept.measures))
        require_room_for_dense(p := len(labels), 64, "use node_frame(), which needs no matrix")
        rows, cols = np.triu_indices(p, 1)
        means, own = kept.mean_excess[k], kept.excess_variance[k]
        # The excesses sum to zero, so two have a mean correlation of -1 / (p - 1). But where nodes
        # compete for the same paths, it can be near -1.
        correlation = -1 if measure in PATH_MEASURES else -1 / (p - 1)
        variances = np.maximum(own[rows] + own[cols], 2 * own.mean()) * (1 - correlation)
        q_values = np.ones((p, p))
        q_values[rows, cols] = q_values[cols, rows] = self._q_values(
            means[rows] - means[cols], variances
        )
        return column_frame(q_values, "differences()", list(labels)).set_axis(labels, axis=1)

    @property
    def _labels(self) -> tuple[str | int, ...]:
        return labels_at(self.feature_names, range(self._internals.whole.shape[1]))

    def _q_values(self, contrasts: Floats, variances: Floats) -> Floats:
        errors = np.sqrt(variances) + ROUNDING
        return benjamini_hochberg(
            2 * special.stdtr(self._internals.freedom, -np.abs(contrasts) / errors)
        )

    def _summary(self) -> str:
        failed = f", {len(self.failures)} failures" if self.failures else ""
        stability = ", ".join(f"{name} {share:.2f}" for name, share in self.stability.items())
        return f"<Bootstrap: {self.n_resamples} resamples{failed}; stability of {stability}>"

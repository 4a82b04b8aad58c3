"""The result of `discover`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._stats.pair_evidence import ListedPairs, PairEvidence, filled_matrix
from .._stats.sparse import SparseSymmetric
from .._support.checks import check_rate
from .._support.types import Floats, Names
from .call import Call, opened_call, saved_call
from .export import column_frame
from .fit import Fit, explained_variances
from .network import Network, node_labels
from .saved import RecordWith, as_dictionaries, from_dictionaries, internals, read_only
from .treatment import Treated, Treatment

_Z_95 = 1.959963984540054  # the normal quantile for a two-sided 95% interval
_SLIGHT_PENALTY = 0.01  # a fit has one if no maximum-likelihood estimate exists


@dataclass(frozen=True, eq=False)
class DiscoveryInternals:
    pairs: PairEvidence
    q_values: Floats  # of the listed pairs; no other is a discovery at any rate
    call: Call | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Discovery(RecordWith[DiscoveryInternals], Treated, Network):
    """The evidence for every pair, and a `fit` on those that are discoveries at the rate `fdr`.

    Its frames, its graph and its plots all show `estimate`. The values in `fit` can differ, since
    it must explain every correlation by the discovered edges alone.

    The arrays are p x p, and are made on first use. `converged` is False if the probabilities did
    not converge in `n_iter` steps, or two chains did not agree in as many draws, or they failed
    their check, or the fit was not proved optimal. `twins` has the groups of near-duplicate
    columns: the first of each stands for all, and each other one has a single edge, to the closest
    before it. `treatment` says what was done to the table.
    """

    __module__ = "gslope"
    _internals_type = DiscoveryInternals

    fit: Fit
    fdr: float
    converged: bool
    n_iter: int
    twins: tuple[tuple[str | int, ...], ...] = ()

    @property
    def treatment(self) -> Treatment:
        return self.fit.treatment

    @property
    def feature_names(self) -> Names:
        return self.fit.feature_names

    @cached_property
    def probability(self) -> Floats:
        """That of being an edge."""
        return read_only(self._internals.pairs.matrix("probability"))

    @cached_property
    def q_values(self) -> Floats:
        """The lowest rate at which each pair is a discovery: `q_values <= rate` is a graph.

        Above 300 columns it is one for all but the more promising pairs.
        """
        pairs = self._internals.pairs
        q_values, (rows, cols) = filled_matrix(pairs.size, 1.0), pairs.listed[:2]
        q_values[rows, cols] = q_values[cols, rows] = self._internals.q_values
        return read_only(q_values)

    @cached_property
    def estimate(self) -> Floats:
        """The partial correlations, without shrinkage."""
        return read_only(self._internals.pairs.matrix("estimate", diagonal=1))

    @cached_property
    def standard_error(self) -> Floats:
        """That of `estimate`."""
        return read_only(self._internals.pairs.matrix("error"))

    def to_frame(self, *, fdr: float | None = None) -> Any:
        """The discoveries, at this or another rate, as a pandas frame, strongest first.

        `lower` and `upper` bound a 95% interval for the partial correlation. `twin` marks an edge
        that only ties a near-duplicate to its twin, and whose estimate is their plain correlation.
        """
        return column_frame(edge_columns(self, self.fdr if fdr is None else fdr), "to_frame()")

    @property
    def _n_features(self) -> int:
        return self._internals.pairs.size

    def _partial_correlations(self) -> SparseSymmetric:
        return discovered(self._internals.pairs, self._internals.q_values, self.fdr)

    def _explained_variances(self) -> dict[str, Floats]:
        is_shrunk = internals(self.fit).penalty.numbers.max(initial=0) > _SLIGHT_PENALTY
        return {} if is_shrunk else {"predictability": explained_variances(self.fit)}

    def _edge_records(self) -> list[dict[str, Any]]:
        columns = edge_columns(self, self.fdr)
        columns["partial_correlation"] = columns["estimate"]
        edges = zip(*(column.tolist() for column in columns.values()), strict=True)
        return [dict(zip(columns, edge, strict=True)) for edge in edges]

    def _summary(self) -> str:
        count = np.count_nonzero(self._internals.q_values <= self.fdr)
        outcome = "" if self.converged else "; NOT converged"
        return (
            f"<Discovery: {count} edges among {self._internals.pairs.size} variables, at a false "
            f"discovery rate of {self.fdr:g}{outcome}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        pairs = {"_pairs": as_dictionaries(self._internals.pairs)}
        return super().__getstate__() | pairs | saved_call(self._internals.call)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = state | opened_call(state)
        if "_pairs" in state:
            state["_pairs"] = from_dictionaries(PairEvidence, state["_pairs"])
        else:  # formats 2 and 3 have the four matrices
            matrices = map(state.pop, ("probability", "estimate", "standard_error"))
            listed, q_values = ListedPairs.of_matrices(*matrices), state.pop("q_values")
            state["_pairs"] = PairEvidence(len(q_values), listed)
            state["_q_values"] = q_values[listed.rows, listed.cols]
        super().__setstate__(state)


def discovered(pairs: PairEvidence, q_values: Floats, fdr: float) -> SparseSymmetric:
    """The discoveries' estimates. A known edge of a column that was set aside has none."""
    rows, cols, _, estimate, _ = pairs.listed.where(
        (q_values <= fdr) & (pairs.listed.estimate != 0)
    )
    return SparseSymmetric(np.ones(pairs.size), rows, cols, estimate)


def edge_columns(discovery: Discovery, fdr: float) -> dict[str, Any]:
    """The columns of `to_frame()`, without the need for pandas."""
    listed, q_values = internals(discovery).pairs.listed, internals(discovery).q_values
    chosen = np.flatnonzero(q_values <= check_rate("fdr", fdr))
    found = listed.where(chosen)
    order = np.lexsort((found.cols, found.rows, -np.abs(found.estimate)))
    rows, cols, probability, estimate, error = found.where(order)
    labels = np.array(node_labels(discovery))
    group_of = {label: k for k, group in enumerate(discovery.twins) for label in group}
    twins = np.array([group_of.get(label, np.nan) for label in node_labels(discovery)])
    return {
        "source": labels[rows],
        "target": labels[cols],
        "probability": probability,
        "q_value": q_values[chosen[order]],
        "estimate": estimate,
        "standard_error": error,
        **interval(estimate, error, limit=1),
        "twin": twins[rows] == twins[cols],
    }


def interval(estimate: Floats, error: Floats, limit: float) -> dict[str, Floats]:
    """A 95% interval for a quantity whose size cannot exceed `limit`."""
    margin = _Z_95 * error
    lower = np.maximum(estimate - margin, -limit)
    upper = np.minimum(estimate + margin, limit)
    return {"lower": lower, "upper": upper}

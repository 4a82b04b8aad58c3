"""The result of `discover`."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._stats.pair_evidence import ListedPairs, PairEvidence, filled_matrix
from .._support.checks import check_rate
from .._support.types import Floats
from .export import column_frame
from .fit import Fit, node_labels
from .saved import RecordWith, as_dictionaries, from_dictionaries, internals, read_only
from .treatment import Treated, Treatment

_Z_95 = 1.959963984540054  # the normal quantile for a two-sided 95% interval


@dataclass(frozen=True, eq=False)
class DiscoveryInternals:
    pairs: PairEvidence
    q_values: Floats  # of the listed pairs; no other is a discovery at any rate


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Discovery(RecordWith[DiscoveryInternals], Treated):
    """The evidence for every pair, and a `fit` on those that are discoveries at the rate `fdr`.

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

        `lower` and `upper` bound a 95% interval for the partial correlation.
        """
        return column_frame(edge_columns(self, self.fdr if fdr is None else fdr), "to_frame()")

    def _summary(self) -> str:
        count = np.count_nonzero(self._internals.q_values <= self.fdr)
        outcome = "" if self.converged else "; NOT converged"
        return (
            f"<Discovery: {count} edges among {self._internals.pairs.size} variables, at a false "
            f"discovery rate of {self.fdr:g}{outcome}>"
        )

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_pairs": as_dictionaries(self._internals.pairs)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        if "_pairs" in state:
            state["_pairs"] = from_dictionaries(PairEvidence, state["_pairs"])
        else:  # formats 2 and 3 have the four matrices
            matrices = map(state.pop, ("probability", "estimate", "standard_error"))
            listed, q_values = ListedPairs.of_matrices(*matrices), state.pop("q_values")
            state["_pairs"] = PairEvidence(len(q_values), listed)
            state["_q_values"] = q_values[listed.rows, listed.cols]
        super().__setstate__(state)


def edge_columns(discovery: Discovery, fdr: float) -> dict[str, Any]:
    """The columns of `to_frame()`, without the need for pandas."""
    listed, q_values = internals(discovery).pairs.listed, internals(discovery).q_values
    chosen = np.flatnonzero(q_values <= check_rate("fdr", fdr))
    found = listed.where(chosen)
    order = np.lexsort((found.cols, found.rows, -np.abs(found.estimate)))
    rows, cols, probability, estimate, error = found.where(order)
    labels = np.array(node_labels(discovery.fit))
    return {
        "source": labels[rows],
        "target": labels[cols],
        "probability": probability,
        "q_value": q_values[chosen[order]],
        "estimate": estimate,
        "standard_error": error,
    } | interval(estimate, error, limit=1)


def interval(estimate: Floats, error: Floats, limit: float) -> dict[str, Floats]:
    """A 95% interval for a quantity whose size cannot exceed `limit`."""
    margin = _Z_95 * error
    lower = np.maximum(estimate - margin, -limit)
    upper = np.minimum(estimate + margin, limit)
    return {"lower": lower, "upper": upper}

"""The result of `discover`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.checks import check_number
from .._support.types import Floats
from .export import column_frame
from .fit import Fit
from .saved import Record
from .treatment import Treated, Treatment

Z_95 = 1.959963984540054


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Discovery(Record, Treated):
    """The evidence for every pair, and a `fit` on those that are discoveries at the rate `fdr`.

    The arrays are p x p. `probability` is that of being an edge. `q_values` has the lowest rate at
    which each pair is a discovery, so `q_values <= rate` is the graph at any other. `estimate` is
    the partial correlation without shrinkage, and `standard_error` its error. `converged` is False
    if the probabilities did not settle in `n_iter` steps, or two chains did not agree in as many
    draws, or they failed their check, or the fit was not proved optimal. `twins` has the groups of
    near-duplicate columns: the first of each stands for all, and each other one has a single edge,
    to the closest before it. `treatment` says what was done to the table.
    """

    __module__ = "gslope"

    fit: Fit
    fdr: float
    probability: Floats
    q_values: Floats
    estimate: Floats
    standard_error: Floats
    converged: bool
    n_iter: int
    twins: tuple[tuple[str | int, ...], ...] = ()

    @property
    def treatment(self) -> Treatment:
        return self.fit.treatment

    def to_frame(self, *, fdr: float | None = None) -> Any:
        """The discoveries, at this or another rate, as a pandas frame, strongest first.

        `lower` and `upper` bound a 95% interval for the partial correlation.
        """
        return column_frame(self._columns(fdr), "to_frame()")

    def _columns(self, fdr: float | None) -> dict[str, Any]:
        rate = self.fdr if fdr is None else check_number("fdr", fdr, above=0, below=1)
        rows, cols = np.nonzero(np.triu(self.q_values <= rate, 1))
        order = np.argsort(-np.abs(self.estimate[rows, cols]), kind="stable")
        pairs, labels = (rows[order], cols[order]), np.array(self.fit._labels)
        estimate, error = self.estimate[pairs], self.standard_error[pairs]
        return {
            "source": labels[pairs[0]],
            "target": labels[pairs[1]],
            "probability": self.probability[pairs],
            "q_value": self.q_values[pairs],
            "estimate": estimate,
            "standard_error": error,
            "lower": np.maximum(estimate - Z_95 * error, -1),
            "upper": np.minimum(estimate + Z_95 * error, 1),
        }

    def _summary(self) -> tuple[str, Treatment]:
        count = np.count_nonzero(self.q_values <= self.fdr) // 2
        outcome = "" if self.converged else "; NOT converged"
        return (
            f"<Discovery: {count} edges among {len(self.q_values)} variables, at a false discovery "
            f"rate of {self.fdr:g}{outcome}>"
        ), self.treatment

"""The result of `compare`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._input.labels import labels_at
from .._support.checks import check_rate
from .._support.types import Floats, GroupLabel, Names
from .discovery import interval
from .export import column_frame
from .saved import RecordWith, read_only
from .treatment import Recipe, Treated, Treatment


@dataclass(frozen=True, eq=False)
class ComparisonInternals:
    difference_error: Floats | None  # the standard error of each difference, for two groups
    probability: Floats  # each pair's probability of being an edge, in the pooled rows
    # Before format 4, no strengths were compared.
    strengths: Floats | None = None  # by group and node
    strength_tests: Floats | None = None  # the nodes' p-values, and under them their q-values


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(RecordWith[ComparisonInternals], Treated):
    """How the networks of groups differ: as a whole, at each node, and in each pair. Immutable.

    Attributes
    ----------
    groups, group_sizes : tuples
        The labels, sorted or in the order of their categories, and the rows used of each. Any that
        is no number or boolean, such as a date, is given as text.
    p_value : float
        Of the test that all groups have the same network.
    strength, strength_p_value : array of groups, and float
        Each group's global strength, and the test that they are equal. It sums the sizes of the
        group's estimates over the discoveries in all rows, and over any pair that is clear in it.
    q_values : p x p array
        The lowest false discovery rate at which each pair differs.
    estimate, standard_error : arrays of groups x p x p
        Each group's partial correlations, without shrinkage. A pair that was not compared has an
        estimate of 0, an error of 1 and a q-value of 1.
    node_p_values, node_q_values : arrays of p
        Of the test that none of a node's pairs differs, alone and adjusted for all nodes.
    converged : bool
        False if the evidence that chose the nodes' neighbours did not converge or failed its check.
    twins : tuple of tuples
        The sets of near-duplicate columns. Only the first of each was compared.
    treatment : Treatment
        What was done to the table, and how its rows were permuted.
    """

    __module__ = "gslope"
    _internals_type = ComparisonInternals

    groups: tuple[GroupLabel, ...]
    group_sizes: tuple[int, ...]
    feature_names: Names
    fdr: float
    n_permutations: int
    p_value: float
    strength_p_value: float = np.nan
    q_values: Floats
    estimate: Floats
    standard_error: Floats
    node_p_values: Floats
    node_q_values: Floats
    converged: bool
    twins: tuple[tuple[str | int, ...], ...]
    treatment: Treatment

    @property
    def strength(self) -> Floats:
        if (strengths := self._internals.strengths) is None:
            return read_only(np.full(len(self.groups), np.nan))
        return read_only(np.asarray(strengths.sum(axis=1) / 2))

    def node_frame(self) -> Any:
        """A pandas frame of each node's `strength_<label>` in each group, and the test of those.

        For two groups, `difference` is the second less the first. `q_value` is the lowest false
        discovery rate among nodes at which the strengths differ.
        """
        strengths, tests = self._internals.strengths, self._internals.strength_tests
        if strengths is None or tests is None:
            raise ValueError("this was saved before strengths were compared; call compare again")
        columns = {f"strength_{group}": strengths[k] for k, group in enumerate(self.groups)}
        if len(self.groups) == 2:
            columns["difference"] = strengths[1] - strengths[0]
        columns |= {"p_value": tests[0], "q_value": tests[1]}
        labels = labels_at(self.feature_names, range(len(self.q_values)))
        return column_frame(columns, "node_frame()", list(labels))

    def to_frame(self, *, fdr: float | None = None) -> Any:
        """The pairs that differ, at this or another rate, as a pandas frame, surest first.

        Each group has a column `estimate_<label>`. For two groups, `difference` is the second less
        the first, and `lower` and `upper` bound a 95% interval for it.
        """
        rate = check_rate("fdr", self.fdr if fdr is None else fdr)
        rows, cols = np.nonzero(np.triu(self.q_values <= rate, 1))
        ranges = np.ptp(self.estimate[:, rows, cols], axis=0)
        order = np.lexsort((-ranges, self.q_values[rows, cols]))
        rows, cols = rows[order], cols[order]
        labels = np.array(labels_at(self.feature_names, range(len(self.q_values))))
        values, q_values = self.estimate[:, rows, cols], self.q_values[rows, cols]
        columns = {"source": labels[rows], "target": labels[cols], "q_value": q_values}
        columns |= {f"estimate_{group}": values[k] for k, group in enumerate(self.groups)}
        if (errors := self._internals.difference_error) is not None:
            difference = values[1] - values[0]
            columns |= {"difference": difference} | interval(difference, errors[rows, cols], 2)
        return column_frame(columns, "to_frame()")

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Before format 4, a comparison had no treatment.
        text = "The table was compared as the call's options said, with no diagnosis."
        undiagnosed = Treatment(Recipe(), n_samples=sum(state["group_sizes"]), text=text)
        super().__setstate__({"treatment": undiagnosed} | state)

    def _summary(self) -> str:
        count = np.count_nonzero(self.q_values <= self.fdr) // 2
        outcome = "" if self.converged else "; NOT converged"
        of_strength = "" if np.isnan(p := self.strength_p_value) else f" ({p:.3g} for strength)"
        return (
            f"<Comparison of {len(self.groups)} groups on {len(self.q_values)} variables: p-value "
            f"{self.p_value:.3g}{of_strength}; {count} pairs differ at a false discovery rate of "
            f"{self.fdr:g}{outcome}>"
        )

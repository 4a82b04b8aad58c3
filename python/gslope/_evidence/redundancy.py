"""Setting aside columns that others nearly determine: twins (near-duplicates) and totals.

The rows cannot say which of them holds an edge, and expectation propagation diverges between them.
"""

from typing import NamedTuple

import numpy as np

from .._input.labels import column_label, listed
from .._stats.collinearity import (
    CompleteRows,
    Twins,
    constrained_columns,
    rules_out_relations,
    tightest_relation,
)
from .._stats.gram import Gram
from .._support.messages import warn
from .._support.types import Names, Positions

_SUM_CONSTRAINT = (
    "linearly dependent, like shares of a whole or rows centred on their own mean, which makes "
    "every pair among them an edge. Use the values from before that step. For shares, divide the "
    "others by one reference column, take logarithms, and pass those through "
    "adjust(..., n_factors=1). Of indicators for one factor, or parts beside their remainder, "
    "drop one"
)
_LOW_RANK = (
    "linearly dependent although the rows outnumber the columns, so their edges cannot be trusted. "
    "If rows are repeated, drop the copies or pass the number of distinct ones as n_samples; if "
    "principal components were added or removed, use the table from before that step, and "
    "adjust(X, n_factors=...) to take factors out"
)


class Redundancy(NamedTuple):
    kept: Positions
    twins: Twins
    totals: list[tuple[int, list[int]]]  # each with its items
    flaw: str | None  # a dependence among the kept columns, which spoils their evidence

    def warn(self, names: Names) -> None:
        if self.twins:
            others = len(self.twins) - 1
            more = f" (and {others} more such groups)" if others else ""
            warn(
                f"{listed(names, self.twins[0])} are near-duplicates{more}, and the rows cannot "
                "say which of such twins holds an edge. The evidence takes the first for all, and "
                "gives each other one a single edge, to its twin; keep one of each group, or "
                "their mean"
            )
        if self.totals:
            (total, items), rest = self.totals[0], [column for column, _ in self.totals[1:]]
            more = f" So is each of {listed(names, rest)}." if rest else ""
            warn(
                f"{column_label(names, total)} is linearly dependent on {listed(names, items)}, "
                f"like a total beside its items, so the evidence leaves it out.{more} Drop "
                "either a total or its items"
            )


def set_aside(
    correlation: Gram,
    n: float,
    twins: Twins,
    names: Names,
    usable: Positions,
    rows: CompleteRows | None,
) -> Redundancy:
    """Set aside these twins and any totals. Refuse a dependence that no one column accounts for."""
    distinct = np.setdiff1d(usable, [column for group in twins for column in group[1:]])
    kept, totals = distinct, []
    is_plain = rules_out_relations(correlation.among(distinct), n)
    while relation := (rows and rows.relation(correlation, kept)) or (
        None if is_plain else tightest_relation(correlation, kept, n)
    ):
        kind, column, members = relation
        named = listed(names, sorted([column, *members]))
        if kind == "rank":  # The totals found so far may be due to chance.
            return Redundancy(distinct, twins, [], f"{named} are {_LOW_RANK}")
        if kind == "constraint":
            raise ValueError(f"{named} are {_SUM_CONSTRAINT}")
        totals.append((column, members))
        kept = kept[kept != column]
    parts = []
    if totals or not is_plain:
        parts = kept[constrained_columns(correlation.among(kept), n)].tolist()
    if rows and not parts:
        parts = rows.constrained(kept).tolist()
    flaw = f"{listed(names, parts)} are all but {_SUM_CONSTRAINT}" if parts else None
    return Redundancy(kept, twins, totals, flaw)

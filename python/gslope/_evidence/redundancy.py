"""Columns that others all but determine. The rows cannot say which of them holds an edge, and
expectation propagation runs away between them, so they are set aside."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from .. import _core
from .._input.labels import column_label
from .._support.diagnostics import warn
from .._support.types import Floats, Names, Positions
from .constraints import constrained_columns
from .twins import Twins

# Of a column's variance, the most that a set leaves unexplained, and that times n. Both are tighter
# than for twins, since any column is partly explained by many.
_SET_SHARE, _SET_ROWS = 0.005, 25
_SPARE_ROWS = 10  # with fewer, a regression can fit that well by chance
_EXACT = 1e-6  # of a variance, and well above the first ridge
_RIDGES = (1e-8, 2e-4)  # the second is for a covariance that was rounded, and so is indefinite
_MEMBER = 0.3  # a partial correlation; it is one within an exact set, and near zero outside
_TOTAL = 0.3  # of a relation's squared weights; a total has half or more, a share of a whole few
_MANY, _MIXED = 10, 0.25  # members, and the share of either sign, in a relation that is no sum
_DEFICIENT = 0.1  # of the columns; among more relations, one column can dominate by chance
_MOST_NAMED = 5

_SUM_CONSTRAINT = (
    "linearly dependent, like shares of a whole or rows centred on their own mean, which makes "
    "every pair among them an edge. Use the values from before that step; of indicators for one "
    "factor, or parts beside their remainder, drop one"
)
_LOW_RANK = (
    "linearly dependent although the rows outnumber the columns, so their edges cannot be trusted. "
    "If rows are repeated, drop the copies or pass the number of distinct ones as n_samples; if "
    "principal components were added or removed, use the table from before that step"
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
            (total, items), rest = self.totals[0], [each for each, _ in self.totals[1:]]
            more = f" So is each of {listed(names, rest)}." if rest else ""
            warn(
                f"{column_label(names, total)} is linearly dependent on {listed(names, items)}, "
                f"like a total beside its items, so the evidence leaves it out.{more} Drop "
                "either a total or its items"
            )


def set_aside(correlation: Floats, n: float, twins: Twins, names: Names) -> Redundancy:
    """These twins, and any totals. Refuses a dependence that no one column accounts for."""
    copies = [column for group in twins for column in group[1:]]
    distinct = np.delete(np.arange(len(correlation)), copies)
    kept, totals = distinct, []
    while found := _dependent_set(correlation, kept, n):
        column, members, kind = found
        named = listed(names, sorted([column, *members]))
        if kind == "rank":  # the totals found so far may be so by chance
            return Redundancy(distinct, twins, [], f"{named} are {_LOW_RANK}")
        if kind == "constraint":
            raise ValueError(f"{named} are {_SUM_CONSTRAINT}")
        # Each of three is the sum or difference of the others, and a derived one comes last.
        *members, total = sorted([*members, column]) if len(members) <= 2 else [*members, column]
        totals.append((total, members))
        kept = kept[kept != total]
    parts = kept[constrained_columns(among(correlation, kept), n)].tolist()
    flaw = f"{listed(names, parts)} are all but {_SUM_CONSTRAINT}" if parts else None
    return Redundancy(kept, twins, totals, flaw)


def among(correlation: Floats, kept: Positions) -> Floats:
    """In Fortran order, and no copy if all are kept."""
    return correlation if len(kept) == len(correlation) else correlation[np.ix_(kept, kept)].T


def is_determined(unexplained: float, n: float, n_predictors: int) -> bool:
    """Whether a regression that leaves this share of a variance marks a dependent set."""
    spare = n - 1 - n_predictors
    limit = min(_SET_SHARE, _SET_ROWS / n) * spare / n if spare >= _SPARE_ROWS else 0
    return unexplained < max(limit, _EXACT)


def listed(names: Names, columns: Iterable[int]) -> str:
    labels = [column_label(names, column) for column in columns]
    if len(labels) > _MOST_NAMED:
        labels[_MOST_NAMED - 1 :] = [f"{len(labels) - _MOST_NAMED + 1} more"]
    return " and ".join(filter(None, (", ".join(labels[:-1]), labels[-1])))


def _dependent_set(
    correlation: Floats, kept: Positions, n: float
) -> tuple[int, list[int], Literal["total", "constraint", "rank"]] | None:
    """The best explained column, those that explain it, and what their relation is like."""
    if n <= len(kept):  # any column is then a sum of the others; the final check looks for sets
        return None
    for ridge in _RIDGES:
        inverse = correlation[np.ix_(kept, kept)].T
        np.fill_diagonal(inverse, 1 + ridge)
        if _core.invert(inverse):
            break
    worst = int(inverse.diagonal().argmax())
    if not is_determined(1 / inverse[worst, worst], n, len(kept) - 1):
        return None
    weights = inverse[:, worst] / inverse[worst, worst]
    partial = np.abs(weights) * np.sqrt(inverse[worst, worst] / inverse.diagonal())
    partial[worst] = 0
    is_member = partial >= _MEMBER * partial.max()
    column, members = int(kept[worst]), kept[is_member].tolist()
    alike = (weights[is_member] > 0).mean()  # a total's weight has the other sign than its items'
    is_dominant = _TOTAL * np.square(weights).sum() <= 1
    n_relations = ridge * inverse.trace()  # each exact one adds 1 / ridge
    is_score = is_dominant and n_relations < max(_DEFICIENT * len(kept), 2)
    if len(members) >= _MANY and _MIXED < alike < 1 - _MIXED and not is_score:
        return column, members, "rank"
    is_constraint = (alike == 1 and len(members) > 2) or not is_dominant
    return column, members, "constraint" if is_constraint else "total"

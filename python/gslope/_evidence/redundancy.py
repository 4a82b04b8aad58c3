"""Columns that others all but determine. The rows cannot say which of them holds an edge, and
expectation propagation runs away between them, so they are set aside."""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np

from .. import _core
from .._input.labels import column_label
from .._support.diagnostics import warn
from .._support.types import Floats, Names, Positions

# Of a column's variance, the most that its twin leaves unexplained. Close twins spoil the rate even
# if the evidence settles. Loose ones are often distinct nodes, whose loss costs false edges, so
# they are set aside only if it does not.
_CLOSE_SHARE, _LOOSE_SHARE = 0.03, 1 - 0.9**2
# Times n, the limits on that share and on its square: the rows cannot tell which holds an edge of
# moderate size, and the one that stands in leaves no false edge above their noise.
_TWIN_ROWS, _TWIN_SQUARE = 100, 2
# The same for a set of columns. Sets are tighter, since any column is partly explained by many.
_SET_SHARE, _SET_ROWS = 0.005, 25
_SPARE_ROWS = 10  # with fewer, a regression can fit that well by chance
_EXACT = 1e-6  # of a variance, and well above the first ridge
_RIDGES = (1e-8, 2e-4)  # the second is for a covariance that was rounded, and so is indefinite
_MEMBER = 0.3  # a partial correlation; it is one within an exact set, and near zero outside
_TOTAL = 0.3  # of a relation's squared weights; a total has half or more, a share of a whole few
_MOST_NAMED = 5


Twins: TypeAlias = tuple[tuple[int, ...], ...]  # the first of each group is kept


class Redundancy(NamedTuple):
    kept: Positions
    twins: Twins
    totals: list[tuple[int, list[int]]]  # each with its items

    def warn(self, names: Names) -> None:
        if self.twins:
            others = len(self.twins) - 1
            more = f" (and {others} more such groups)" if others else ""
            warn(
                f"{listed(names, self.twins[0])} are near-duplicates{more}, and the rows cannot "
                "say which of such twins holds an edge. The first stands for all, and the others "
                "are tied to it alone; keep one of each group, or their mean"
            )
        if self.totals:
            (total, items), rest = self.totals[0], [each for each, _ in self.totals[1:]]
            more = f" So is each of {listed(names, rest)}." if rest else ""
            warn(
                f"{column_label(names, total)} is linearly dependent on {listed(names, items)}, "
                f"like a total beside its items, so it is set aside with no edge.{more} Drop "
                "either a total or its items"
            )


def twin_choices(correlation: Floats, n: float) -> list[Twins]:
    """The close twins and then, if they are more, the loose ones."""
    limit = min(_TWIN_ROWS / n, np.sqrt(_TWIN_SQUARE / n))
    shares = (min(share, limit) for share in (_CLOSE_SHARE, _LOOSE_SHARE))
    return list(dict.fromkeys(_twin_groups(correlation, np.sqrt(1 - share)) for share in shares))


def set_aside(correlation: Floats, n: float, twins: Twins, names: Names) -> Redundancy:
    """These twins, and any totals. Refuses a dependence that no one column accounts for."""
    copies = [column for group in twins for column in group[1:]]
    kept, totals = np.delete(np.arange(len(correlation)), copies), []
    while found := _dependent_set(correlation, kept, n):
        total, members, is_total = found
        if not is_total:
            raise ValueError(
                f"{listed(names, sorted([total, *members]))} are linearly dependent, like shares "
                "of a whole or rows centred on their own mean, which makes every pair among them "
                "an edge. Use the values from before that step; of indicators for one factor, drop "
                "one"
            )
        totals.append((total, members))
        kept = kept[kept != total]
    return Redundancy(kept, twins, totals)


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


def _twin_groups(correlation: Floats, least: float) -> Twins:
    """Each column joins the closest earlier one that is kept, so that no chain of twins forms."""
    groups: dict[int, list[int]] = {}
    is_kept = np.ones(len(correlation), dtype=np.bool_)
    for column in np.flatnonzero((np.abs(correlation) > least).sum(axis=0) > 1).tolist():
        sizes = np.abs(correlation[:column, column]) * is_kept[:column]
        if sizes.max(initial=0) > least:
            first = int(sizes.argmax())
            groups.setdefault(first, [first]).append(column)
            is_kept[column] = False
    return tuple(tuple(groups[first]) for first in sorted(groups))


def _dependent_set(
    correlation: Floats, kept: Positions, n: float
) -> tuple[int, list[int], bool] | None:
    """The best explained column, those that explain it, and whether it is like their total."""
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
    members = kept[partial >= _MEMBER * partial.max()]
    return int(kept[worst]), members.tolist(), bool(1 / np.square(weights).sum() >= _TOTAL)

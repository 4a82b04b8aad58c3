"""Linear relations in a table's own values, which ranks and drawn values blur."""

from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._input.robust import reining_weights
from .._support.types import Floats, Positions
from .relations import Relation, constrained_columns, partners_of_best_explained, tightest_relation

_SPARE_ROWS = 20  # beyond two for each column; fewer could fit a relation by chance


class CompleteRows:
    def __init__(self, values: Floats) -> None:
        """In robust units, with NaN for gaps."""
        self._seen = ~np.isnan(values)
        # With no gaps, the last search for a relation and that for a sum take the same columns.
        self._correlation_among = lru_cache(1)(partial(_correlation_among, values, self._seen))

    def relation(self, guide: Floats, kept: Positions) -> Relation | None:
        """Among as many columns as enough rows have, in the order that these correlations suggest.

        It must also hold in all rows that have its own columns.
        """
        if len(self._seen) <= len(kept):  # as for any relation
            return None
        suspects = partners_of_best_explained(guide, kept)
        counts = np.logical_and.accumulate(self._seen[:, suspects], axis=1).sum(axis=0)
        enough = counts >= 2 * np.arange(1, len(suspects) + 1) + _SPARE_ROWS
        found = self._relation_among(np.sort(suspects[enough]))
        if found is None or not self._relation_among(np.sort([found.column, *found.members])):
            return None
        return found

    def constrained(self, kept: Positions) -> Positions:
        """Those of these columns whose sum is constant but for noise."""
        correlation, columns, n = self._correlation_among(*kept)
        return columns[constrained_columns(correlation, n)]

    def _relation_among(self, columns: Positions) -> Relation | None:
        correlation, columns, n = self._correlation_among(*columns)
        if len(columns) < 3:  # two would be twins
            return None
        if (found := tightest_relation(correlation, np.arange(len(columns)), n)) is None:
            return None
        return Relation(found.kind, int(columns[found.column]), columns[found.members].tolist())


def _correlation_among(
    values: Floats, seen: NDArray[np.bool_], *columns: int
) -> tuple[Floats, Positions, int]:
    """Of the columns that vary in the rows that have them all; those, and how many rows."""
    places = np.array(columns, dtype=np.intp)
    rows = values[np.ix_(seen[:, places].all(axis=1), places)]
    varies = (rows != rows[:1]).any(axis=0)
    rows, count = rows[:, varies], int(varies.sum())
    correlation = np.eye(count, order="F")
    if count > 1:
        # Weights keep a relation, and keep an outlying row from passing for one.
        units = np.zeros(count), np.ones(count)
        _core.weighted_correlation(rows, *units, reining_weights(rows), True, correlation)
    return correlation, places[varies], len(rows)

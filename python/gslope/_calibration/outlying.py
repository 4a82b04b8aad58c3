"""Rows that are large in many columns at once, which no null model of ours allows for."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from .._likelihoods.model import Scores
from .._penalty.shapes import FAR_FROM_TRUE
from .._support.algebra import cross
from .._support.types import Floats, Positions

_FEWEST_LINKED = 3  # columns; the outliers of two can meet by chance, which a shuffle allows for
_MOST_COLUMNS = 40  # their 780 pairs give a steady median
_STANDARD_ERRORS = 3  # by which that median must stand out
_NORMAL_KURTOSIS = 3
_BLOCK_ROWS = 2048  # of that many columns, which stay in cache and spare copies of a long table


def linking_row(scores: Scores, shapes: Floats, threshold: float) -> tuple[int, int] | None:
    """A row that alone carries the correlations of several columns past the threshold, and how
    many. `shapes` has each column's count, skewness and excess kurtosis."""
    count, _, kurtosis = shapes
    # A cell that holds this share of its column's squares shows in the kurtosis.
    suspects = np.flatnonzero(kurtosis + _NORMAL_KURTOSIS > count * threshold**2)
    if len(suspects) < _FEWEST_LINKED:
        return None
    linked = np.zeros(len(scores.values), dtype=np.intp)
    for columns in np.split(suspects, range(_MOST_COLUMNS, len(suspects), _MOST_COLUMNS)):
        for rows, cells, _ in _standard_blocks(scores, columns):
            linked[rows] += (cells**2 > threshold * count[columns]).sum(axis=1)
    row = int(linked.argmax())
    return (row, int(linked[row])) if linked[row] >= _FEWEST_LINKED else None


def rows_differ_in_spread(scores: Scores, shapes: Floats, tail: float) -> bool:
    """Whether they differ so much that most pairs pass the critical value far too often.

    If each row has a scale of its own, the squares of independent columns are correlated, and
    their correlation has more than its usual variance.
    """
    p, critical = shapes.shape[1], float(special.ndtri(tail / 2))
    harmful = (critical / special.ndtri(min(FAR_FROM_TRUE * tail, 0.5) / 2)) ** 2
    # Such scales raise every column's kurtosis by the same factor.
    raised = np.count_nonzero(shapes[2] >= _NORMAL_KURTOSIS * (harmful - 1))
    if p < _FEWEST_LINKED or 2 * raised < p:
        return False
    columns = np.linspace(0, p - 1, min(p, _MOST_COLUMNS)).astype(np.intp)
    sums = np.zeros((3, len(columns), len(columns)))
    for _, cells, seen in _standard_blocks(scores, columns):
        sums += [cross(each, each) for each in (seen, cells, cells**2)]
    pairs = np.triu_indices(len(columns), 1)
    shared, products, squared_products = (each[pairs] for each in sums)
    shared = np.maximum(shared, 1)
    size = np.minimum(np.abs(products) / shared, 1)
    # What a pair's own dependence explains, in normal columns and in skewed ones.
    explained = 1 + 2 * size**2 + size * np.abs(np.outer(*[shapes[1, columns]] * 2)[pairs])
    inflation = np.median(squared_products / shared / explained)
    error = 2 / np.sqrt(np.median(shared))  # of one pair of normal columns
    return bool(inflation > max(harmful, 1 + _STANDARD_ERRORS * error))


def _standard_blocks(scores: Scores, columns: Positions) -> Iterator[tuple[slice, Floats, Floats]]:
    """Runs of rows, their standardised cells with zeros for gaps, and ones where these are seen."""

    def blocks() -> Iterator[tuple[slice, Floats, Floats]]:
        for first in range(0, len(scores.values), _BLOCK_ROWS):
            cells = scores.of(columns, rows := slice(first, first + _BLOCK_ROWS))
            cells[gaps := np.isnan(cells)] = 0
            yield rows, cells, 1.0 - gaps

    sums = np.zeros((3, len(columns)))
    for _, cells, seen in blocks():
        sums += [each.sum(axis=0) for each in (seen, cells, cells**2)]
    count, total, squares = sums
    mean = total / count  # near zero, so the variance loses no digits
    deviation = np.sqrt(squares / count - mean**2)
    for rows, cells, seen in blocks():
        yield rows, (cells - mean) / deviation * seen, seen

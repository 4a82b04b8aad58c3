"""Neighbouring rows that resemble each other, as in a time series or a table sorted by group."""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .. import _core
from .._input.robust import clipped_scores
from .._penalty.serial import serial_variances
from .._penalty.shapes import FAR_FROM_TRUE
from .._support.types import Floats

_STANDARD_ERRORS = 4  # which independent rows pass in under one table of ten thousand
# For the closer look. Those columns' pairs give a steady mean, and those cells take little time.
_FEWEST_COLUMNS, _MOST_COLUMNS, _MOST_CELLS = 5, 100, 2**20
_PROBES = 20  # rows, which few columns have in order unless all theirs are


def resemblance_spoils(values: Floats, row_share: float, tail: float) -> bool:
    """Whether independent pairs pass the critical value of this tail far too often.

    `row_share` is what the fit takes each row to be worth.
    """
    n, p = values.shape
    if p < 2 or abs(_core.neighbour_resemblance(values)) < _STANDARD_ERRORS:
        return False
    count = min(p, int(np.clip(_MOST_CELLS // n, _FEWEST_COLUMNS, _MOST_COLUMNS)))
    columns = np.arange(count) * p // count
    scores = clipped_scores(values[:, columns])
    # Independent rows stay so when they are sorted by one of their own columns.
    if (key := _sorting_column(values)) is not None:
        order = clipped_scores(values[:, [key]])
        scores -= order * ((order * scores).sum(axis=0) / np.square(order).sum())
        scores = scores[:, columns != key]
    if scores.shape[1] < 2:
        return False
    variances = serial_variances(scores)[np.triu_indices(scores.shape[1], 1)] * row_share
    tails = 2 * special.ndtr(special.ndtri(tail / 2) / np.sqrt(variances))
    return bool(tails.mean() > FAR_FROM_TRUE * tail)


def _sorting_column(values: Floats) -> int | None:
    probes = values[:: max(len(values) // _PROBES, 1)]
    suspects = np.flatnonzero(_is_in_order(probes)).tolist()
    return next((each for each in suspects if _is_in_order(values[:, [each]])[0]), None)


def _is_in_order(values: Floats) -> NDArray[np.bool_]:
    """For each column. Gaps may lie anywhere."""
    falls = (values < np.fmax.accumulate(values)).any(axis=0)
    return np.asarray(~(falls & (values > np.fmin.accumulate(values)).any(axis=0)))

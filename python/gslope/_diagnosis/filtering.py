"""Filtered series, which are smooth, and may span far fewer directions than they have rows."""

import numpy as np
from scipy import linalg

from .._support.algebra import cross
from .._support.types import Floats
from .design_effect import Standardised, spread_out

_SMOOTH = 0.1  # an autocorrelation of steps, which noise and autoregressions keep below zero
_LEFT_OVER = 1e-3  # of the variance; what rounding and a filter's skirts leave
_SPARE, _MOST_COLUMNS = 1.25, 1024  # with fewer columns a direction, the columns set the limit
_MOST_LOST = 4  # times fewer directions than the spectra show; beyond that, the columns are alike


def smoothness_of(sample: Standardised) -> float:
    """The typical autocorrelation of the steps from row to row, or zero if it is not clear."""
    steps = np.diff(sample.values, axis=0)
    if sample.seen is not None:
        steps *= sample.seen[1:] * sample.seen[:-1]
    squares = np.maximum(np.einsum("ij,ij->j", steps, steps), np.finfo(float).tiny)
    typical = float(np.median(np.einsum("ij,ij->j", steps[1:], steps[:-1]) / squares))
    return typical if typical > _SMOOTH else 0.0


def within_its_span(values: Floats, n_samples: float) -> float:
    """At most as many rows as it has directions, where regressing out confounds took some.

    That leaves no mark on the spectra, and shows only if the columns outnumber the directions.
    """
    count = min(values.shape[1], round(2 * n_samples), _MOST_COLUMNS)
    if count * _MOST_LOST < n_samples:
        return n_samples
    cells = values[:, spread_out(values.shape[1], count)]
    cells = Standardised.of(cells / np.nanmax(np.abs(cells), axis=0)).values
    shares = linalg.eigvalsh(cross(cells, cells)).cumsum() / cells.size
    directions = np.count_nonzero(shares > _LEFT_OVER)
    is_spanned = n_samples / _MOST_LOST < directions < cells.shape[1] / _SPARE
    return min(n_samples, float(directions)) if is_spanned else n_samples

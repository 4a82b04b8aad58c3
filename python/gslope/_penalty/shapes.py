"""A cheap check that the columns are normal enough for the normal null model."""

import numpy as np
from scipy import special

from .._support.types import Floats

FAR_FROM_TRUE = 3.0  # times the error rate asked for


def worst_column_if_far(shapes: Floats, n_rows: int, tail: float) -> int | None:
    """The column most to blame, if independent pairs exceed the critical value far too often.

    `shapes` has each column's count, skewness and excess kurtosis. Under permutation, a pair's
    correlation has skewness g_i g_j / sqrt(n) and extra kurtosis k_i k_j / n. Edgeworth's series
    turns their means over the pairs into the factor by which the tail is too heavy.
    """
    n, skewness, kurtosis = shapes
    root = n / np.sqrt(n_rows)  # two columns share about the product of theirs in rows
    # Less what normal columns show by chance.
    skew = (skewness**2 - 6 * (n - 2) / ((n + 1) * (n + 3))) / root
    peak = (kurtosis + 6 / (n + 1)) / root
    square = float(special.ndtri(tail / 2)) ** 2
    fourth, sixth = square**2 - 6 * square + 3, square**3 - 15 * square**2 + 45 * square - 15
    excess = _mean_over_pairs(peak) * fourth / 24 + _mean_over_pairs(skew) * sixth / 72
    return int(kurtosis.argmax()) if 1 + excess > FAR_FROM_TRUE else None


def _mean_over_pairs(values: Floats) -> float:
    """Of their products. One odd column among normal ones does no harm."""
    return float(values.sum() ** 2 - values @ values) / (len(values) * (len(values) - 1))

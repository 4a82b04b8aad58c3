"""What a model hands to the evidence."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._input.gaps import FEWEST_ROWS
from .._input.robust import median_and_scale
from .._penalty.serial import serial_variances
from .._support.types import Floats

_FARTHEST = 1e6  # units; a cell beyond it has no weight, and single precision holds its square


def in_units(values: Floats, origin: Floats, unit: Floats) -> Floats:
    with np.errstate(over="ignore"):
        return np.asarray(np.clip((values - origin) / unit, -_FARTHEST, _FARTHEST))


def in_robust_units(values: Floats) -> Floats:
    with np.errstate(over="ignore"):
        median, unit, _ = median_and_scale(values, bool(np.isnan(values).any()))
    return in_units(values, median, unit)


class Latent(NamedTuple):
    """A table whose normal values are not all known, and so must be drawn."""

    cells: NDArray[np.float32]  # values on a scale of about one, or levels; NaN where missing
    are_levels: NDArray[np.bool_]  # for each column
    nu: float = np.inf


class EvidenceSample(NamedTuple):
    correlation: Floats  # if there are latent values, it only shows which columns are copies
    n: float  # how many normal rows it is worth, with those values known
    variances: Floats | None = None  # by which each pair is noisier than that
    latent: Latent | None = None
    values: Floats | None = None  # in robust units, if the correlations blur their linear relations

    def beside(self, values: Floats) -> Self:
        """With the values themselves, in which a linear relation still shows."""
        return self._replace(values=in_robust_units(values))

    def in_series(self, scores: Floats) -> Self:
        """With the autocorrelation of these columns allowed for."""
        variances = serial_variances(scores)
        p = len(variances)
        typical = (variances.sum() - variances.trace()) / (p * (p - 1)) if p > 1 else 1.0
        n = float(np.clip(self.n / typical, FEWEST_ROWS, self.n))
        return self._replace(n=n, variances=variances * (n / self.n))

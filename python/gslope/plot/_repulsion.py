"""The repulsion between all pairs of points, by the particle-mesh method."""

import numpy as np
from scipy import fft

from .._support.types import Floats

_FINENESS = 4  # cells along a side, over the root of the points
_SOFTENING = 0.25  # a squared distance in cells, within which the force fades
_CORNERS = np.array([[0, 0, 1, 1], [0, 1, 0, 1]])


class Repulsion:
    """Of n points with coordinates within `reach` of zero. Its memory is linear in n."""

    def __init__(self, n: int, reach: float) -> None:
        side = fft.next_fast_len(int(_FINENESS * np.sqrt(n)), real=True)
        self._reach, self._cell = reach, 2 * reach / (side - 2)
        self._width = 2 * side  # so that the convolution does not wrap around
        steps = np.square(fft.fftfreq(self._width, 1 / self._width))
        kernel = -np.log(steps[:, None] + steps + _SOFTENING) / (2 * n)
        self._spectrum = fft.rfft2(kernel).real
        self._within_cell = kernel[tuple(_CORNERS[:, :, None] - _CORNERS[:, None])]

    def energy(self, points: Floats) -> tuple[float, Floats]:
        """Of 2 x n points: minus the sum of log distances over n, and its gradient."""
        (x, y), cells = np.modf((points + self._reach) / self._cell)
        shares = np.array([(1 - x) * (1 - y), (1 - x) * y, x * (1 - y), x * y])
        rows, cols = cells.astype(np.intp)[:, None] + _CORNERS[:, :, None]
        places, shape = rows * self._width + cols, (self._width, self._width)
        density = np.bincount(places.ravel(), shares.ravel(), self._width**2).reshape(shape)
        potential = fft.irfft2(fft.rfft2(density) * self._spectrum, shape).take(places)
        potential -= self._within_cell @ shares  # or each point would repel itself
        a, b, c, d = potential
        slopes = np.array([(c - a) * (1 - y) + (d - b) * y, (b - a) * (1 - x) + (d - c) * x])
        return float((shares * potential).sum() / 2), slopes / self._cell

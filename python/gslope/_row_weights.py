"""The row weights of Student EM, with Anderson acceleration."""

import numpy as np
from scipy import linalg

from ._types import Floats

_MEMORY = 2
_SETTLED = 0.3  # larger changes are too far from linear to extrapolate


def _relative_size(change: Floats, whole: Floats) -> float:
    return float(np.sqrt(np.square(change).sum() / np.square(whole).sum()))


class RowWeights:
    """`values` are the weights to use, and `shift` their relative change apart from a factor."""

    def __init__(self, n_samples: int) -> None:
        self.values = np.ones(n_samples)
        self.shift = np.inf
        self._earlier: Floats | None = None
        self._images: list[Floats] = []
        self._residuals: list[Floats] = []

    def one_dominates(self) -> bool:
        return bool(self.values.max() > (0.5 + 1 / len(self.values)) * self.values.sum())

    def update(self, fresh: Floats) -> None:
        image = fresh / fresh.sum()
        residual = image - self.values / self.values.sum()
        shift = _relative_size(residual, image)
        if shift > min(self.shift, _SETTLED):
            self._images, self._residuals = [], []
        self._images = [*self._images[-_MEMORY:], image]
        self._residuals = [*self._residuals[-_MEMORY:], residual]
        self.values, self.shift = fresh, shift

    def look_ahead(self, stride: float) -> None:
        """Between the fits of a path: move on by `stride` times the move since the last call."""
        current = self.values / self.values.sum()
        move = 0 * current if self._earlier is None else stride * (current - self._earlier)
        self.values = np.clip(current + move, current / 2, current * 2)
        self.shift = max(_relative_size(move, current) / 4, 1e-3)  # a guess at what is left
        self._earlier, self._images, self._residuals = current, [], []

    def extrapolate(self) -> None:
        """Move the weights on to where the last few updates are heading."""
        if len(self._images) < 2:
            return
        # einsum keeps this off NumPy's BLAS, whose threads would compete with SciPy's.
        steps = np.diff(self._residuals, axis=0)
        gram = np.einsum("an,bn->ab", steps, steps)
        mix = linalg.lstsq(gram, np.einsum("an,n->a", steps, self._residuals[-1]), cond=1e-8)[0]
        image = self._images[-1]
        ahead = image - np.einsum("a,an->n", mix, np.diff(self._images, axis=0))
        self.values = np.clip(ahead, image / 2, image * 2, out=ahead)

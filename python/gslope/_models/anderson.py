"""Anderson acceleration of EM."""

import numpy as np
from scipy import linalg

from .._support.types import Floats


class Anderson:
    """Predicts the fixed point of a map from its last few images and residuals."""

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._images: list[Floats] = []
        self._residuals: list[Floats] = []

    def forget(self) -> None:
        self._images, self._residuals = [], []

    def record(self, image: Floats, residual: Floats) -> None:
        self._images = [*self._images[-self._memory :], image]
        self._residuals = [*self._residuals[-self._memory :], residual]

    def prediction(self) -> Floats | None:
        if len(self._images) < 2:
            return None
        # einsum keeps this off NumPy's BLAS, whose threads would compete with SciPy's.
        steps = np.diff(self._residuals, axis=0)
        gram = np.einsum("an,bn->ab", steps, steps)
        mix = linalg.lstsq(gram, np.einsum("an,n->a", steps, self._residuals[-1]), cond=1e-8)[0]
        ahead: Floats = self._images[-1] - np.einsum("a,an->n", mix, np.diff(self._images, axis=0))
        return ahead


def relative_size(change: Floats, whole: Floats) -> float:
    return float(np.sqrt(np.square(change).sum() / np.square(whole).sum()))

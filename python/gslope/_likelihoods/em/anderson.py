"""Anderson acceleration of EM."""

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from ..._support.types import Floats

_NEARLY_LINEAR = 0.3  # larger moves say nothing of the next
_DEPENDENT = 1e-8  # steps that differ by less, in their squares, only add noise


class Anderson:
    """Predicts the fixed point of a map from its last few steps."""

    def __init__(self, memory: int) -> None:
        self._memory, self._shift = memory, np.inf
        self._last: tuple[Floats, Floats] | None = None  # an image and its residual
        self._image_steps: list[Floats] = []
        self._residual_steps: list[Floats] = []

    def record(self, image: Floats, origin: Floats) -> None:
        """Takes a step of the map."""
        residual = image - origin
        shift = relative_size(residual, image)
        if self._last is None or shift > min(self._shift, _NEARLY_LINEAR):
            self._image_steps, self._residual_steps = [], []
        else:
            kept = slice(-self._memory, None)
            self._image_steps = [*self._image_steps, image - self._last[0]][kept]
            self._residual_steps = [*self._residual_steps, residual - self._last[1]][kept]
        self._last, self._shift = (image, residual), shift

    def prediction(self) -> Floats:
        assert self._last is not None
        (image, residual), steps = self._last, self._residual_steps
        if not steps:
            return image
        # SciPy's BLAS, since the threads of NumPy's would compete with it.
        gram = [[blas.ddot(a, b) for a in steps] for b in steps]
        mix = linalg.lstsq(gram, [blas.ddot(a, residual) for a in steps], cond=_DEPENDENT)[0]
        ahead = image.copy()
        for share, step in zip(mix, self._image_steps, strict=True):
            ahead = blas.daxpy(step, ahead, a=-share)
        return ahead


def relative_size(change: Floats, whole: Floats) -> float:
    return float(np.sqrt(blas.ddot(change, change) / blas.ddot(whole, whole)))

"""Anderson acceleration of EM."""

import numpy as np
from scipy.linalg import blas, lapack  # NumPy's threads would compete with those of SciPy's BLAS

from ..._support.types import Floats
from .stall import Stall

_NEARLY_LINEAR = 0.3  # larger moves say nothing of the next
_SETBACK = 30  # a stride along a slow mode stirs up the fast ones, so the residual may well rise
_MOST_REVERSALS = 3  # in a row, before the history counts as misleading
_DEPENDENT = 1e-8  # steps that differ by less, in their squares, only add noise
_ROUNDING = 1e-12  # a smaller change of the residual says nothing of the map
_PATIENCE = 20  # steps in which the residual does not halve, before the history is cut
_SHORTEST_MEMORY = 2  # a slow mode and a fast one


class Anderson:
    """Predicts the fixed point of a map from its last few steps."""

    def __init__(self, memory: int) -> None:
        self._memory, self._shift = memory, np.inf
        self._last: tuple[Floats, Floats] | None = None  # an image and its residual
        self._steps: list[tuple[Floats, Floats]] = []  # of both, scaled to a residual's of one
        self._gram = np.empty((0, 0))  # of the residual's steps
        self._reversals, self._stride = 0, 0.0
        self._stall = Stall(self._shift)
        self.slowness = 0.0  # r / (1 - r), at the slowest rate of contraction r seen so far

    def record(self, image: Floats, origin: Floats) -> None:
        """Takes a step of the map."""
        residual = image - origin
        shift = relative_size(residual, image)
        if self._last is None or shift > min(_SETBACK * self._shift, _NEARLY_LINEAR):
            self._forget()
        elif relative_size(bend := residual - self._last[1], image) > _ROUNDING:
            move, length = image - self._last[0], blas.dnrm2(bend)
            self.slowness = max(self.slowness, relative_size(move, bend))
            self._remember(move / length, bend / length)
        self._last, self._shift = (image, residual), shift
        self._shorten_if_stalled()

    def prediction(self) -> Floats:
        assert self._last is not None
        image, residual = self._last
        if not self._steps:
            return image
        mix = lapack.dgelss(self._gram, self._products(residual), cond=_DEPENDENT)[1]
        ahead = image.copy()
        for share, (move, _) in zip(mix, self._steps, strict=True):
            ahead = blas.daxpy(move, ahead, a=-share)
        if blas.ddot(ahead - image + residual, residual) > 0:
            self._reversals, self._stride = 0, 0.0
            return ahead
        # Against the map's own direction lies a point that repels it, or only nearly a fixed one.
        # The way leads onwards, in strides that double while that stays so.
        stride, self._stride = self._stride, min(2 * self._stride + 1, self.slowness)
        self._reversals += 1
        if self._reversals == _MOST_REVERSALS:
            self._forget()
        return image + stride * residual

    def _shorten_if_stalled(self) -> None:
        """The map bends where an edge enters. A long history spans both sides, and goes round."""
        self._stall.observe(self._shift)
        if self._stall.steps == _PATIENCE:
            self._memory, self._stall.steps = max(self._memory // 2, _SHORTEST_MEMORY), 0
            self._forget()

    def _forget(self) -> None:
        self._steps, self._gram, self._reversals = [], np.empty((0, 0)), 0

    def _remember(self, move: Floats, bend: Floats) -> None:
        dropped = int(len(self._steps) == self._memory)
        self._steps = [*self._steps[dropped:], (move, bend)]
        gram = np.empty((len(self._steps), len(self._steps)))
        gram[:-1, :-1] = self._gram[dropped:, dropped:]
        gram[-1] = gram[:, -1] = self._products(bend)
        self._gram = gram

    def _products(self, vector: Floats) -> list[float]:
        return [blas.ddot(bend, vector) for _, bend in self._steps]


def relative_size(change: Floats, whole: Floats) -> float:
    return float(np.sqrt(blas.ddot(change, change) / blas.ddot(whole, whole)))

"""Warm-started fits over multiples of a penalty."""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import overload

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._checks import check_count, check_vector
from ._diagnostics import progress_bar, warn
from ._fit import Fit
from ._saved import Record
from ._sequences import Weights
from ._solver import NoSolutionError, Session
from ._types import Floats

_LONGEST_STRIDE = 2.0  # in units of the step before; a straight line predicts no further


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PenaltyPath(Record, Sequence[Fit]):
    """A sequence of fits, one for each of the decreasing `multipliers` of the penalty.

    It stores them sparse. Indexing gives a new fit each time, whose dense arrays go when it does.
    """

    __module__ = "gslope"

    multipliers: Floats
    _fits: tuple[Fit, ...]

    def __len__(self) -> int:
        return len(self._fits)

    @overload
    def __getitem__(self, index: int) -> Fit: ...
    @overload
    def __getitem__(self, index: slice) -> "PenaltyPath": ...
    def __getitem__(self, index: int | slice) -> "Fit | PenaltyPath":
        if isinstance(index, slice):
            return PenaltyPath(multipliers=self.multipliers[index], _fits=self._fits[index])
        return copy.copy(self._fits[index])

    def __iter__(self) -> Iterator[Fit]:
        return map(copy.copy, self._fits)

    def __repr__(self) -> str:
        if not self._fits:
            return "<PenaltyPath: no fits>"
        unconverged = sum(not fit.converged for fit in self._fits)
        return (
            f"<PenaltyPath: {len(self)} fits at multipliers {self.multipliers[0]:.3g} to "
            f"{self.multipliers[-1]:.3g}, with {self._fits[0].n_edges} to {self._fits[-1].n_edges} "
            f"edges{f'; {unconverged} NOT converged' if unconverged else ''}>"
        )


def check_grid(multipliers: ArrayLike | None, n_points: int) -> Floats | int:
    """The caller's multipliers from largest to smallest, or how many to find."""
    if multipliers is None:
        return check_count("n_points", n_points, least=2)
    values = check_vector("multipliers", multipliers)
    if not len(values) or (values <= 0).any():
        raise ValueError("multipliers must be one or more positive numbers")
    return np.unique(values)[::-1].copy()


def trace_path(
    fit_at: Callable[[Weights], Fit],
    look_ahead: Callable[[float], None],
    session: Session,
    weights: Weights,
    grid: Floats | int,
    progress: bool,
) -> PenaltyPath:
    """`fit_at` must solve in `session`, on the correlation scale."""
    multipliers = _find_grid(fit_at, session, weights, grid) if isinstance(grid, int) else grid
    fits, steps = [], np.diff(multipliers)
    with progress_bar(progress, "path", "multiplier", len(multipliers)) as advance:
        for k, multiplier in enumerate(multipliers):
            if k > 0:
                look_ahead(min(steps[k - 1] / steps[k - 2], _LONGEST_STRIDE) if k > 1 else 0.0)
            try:
                fits.append(fit_at(weights.scaled(multiplier)))
            except NoSolutionError:
                if not fits:
                    raise
                warn(f"the path ends early: there is no solution at multiplier {multiplier:.3g}")
                break
            if advance is not None:
                advance(multiplier)
    return PenaltyPath(multipliers=multipliers[: len(fits)], _fits=tuple(fits))


def _find_grid(
    fit_at: Callable[[Weights], Fit], session: Session, weights: Weights, n_points: int
) -> Floats:
    penalty = weights.compiled()
    if weights.size and penalty.first == 0:
        raise ValueError("a path needs a penalty that is not zero")
    # Two correlations differ by less than 2, so this penalty leaves no penalized edge.
    empty = fit_at(Weights("constant", np.array([2.0]), weights.size))
    # The margin is for EM, whose correlations are settled only to its tolerance.
    top = 1.001 * _core.dual_sorted_l1_norm(session.penalized_duals(), penalty) or 1.0
    # The more rows for each variable, the smaller the penalty that the data can bear.
    depth = np.clip(np.sqrt(len(empty.location) / empty.n_samples) / 5, 0.05, 0.3)
    return np.geomspace(top, min(top, 1.0) * depth, n_points)

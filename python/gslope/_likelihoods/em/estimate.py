"""What EM carries from step to step, and from one fit of a path to the next."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._results.sparse import SparseSymmetric
from ..._solving.states import Iterate
from ..._support.types import Floats
from .anderson import relative_size

_FORECAST_ERROR = 1 / 4  # of the move that a straight line predicts
_LEAST_SHIFT = 1e-3  # so that the solve on predicted weights stays rough


@dataclass(frozen=True)
class Estimate:
    """Each column is measured in its model's frame."""

    mean: Floats
    deviation: Floats
    precision: SparseSymmetric  # of the standardised columns
    shares: Floats  # the row weights, scaled to a sum of one
    point: Iterate[Floats] | None = None  # where the next solve starts
    location_is_free: bool = True
    expected_shift: float | None = None  # set if `shares` are a prediction, to be used as they are

    def dual_in_ball(self) -> Floats:
        assert self.point is not None
        return self.point.dual_in_ball()

    def continued(self, earlier: Self | None, stride: float) -> Self:
        assert self.point is not None
        shares = self.shares
        move = 0 * shares if earlier is None else stride * (shares - earlier.shares)
        ahead = np.clip(shares + move, shares / 2, shares * 2)
        return replace(
            self,
            shares=ahead / ahead.sum(),
            point=self.point.continued(None if earlier is None else earlier.point, stride),
            expected_shift=max(_FORECAST_ERROR * relative_size(move, shares), _LEAST_SHIFT),
        )

    def change_from(self, old: Self) -> float:
        """The relative move of the precision, on this standardised scale."""
        before = old.precision.divided(old.deviation / self.deviation)
        return self.precision.relative_distance(before)

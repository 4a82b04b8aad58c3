"""What goes into a solve and what comes out, in either form."""

from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, TypeVar

from .. import _core
from .._results.sparse import SparseSymmetric
from .._support.types import Floats

_Dual = TypeVar("_Dual", Floats, SparseSymmetric)


class Problem(NamedTuple):
    sample: Floats  # correlations, in the form that the solver takes
    penalty: _core.Penalty
    scale: Floats | None = None  # of the columns, which matters unless they are standardised
    factors: Floats | None = None  # for the pairs' noise


class Accuracy(NamedTuple):
    tol: float
    certify: bool


@dataclass(frozen=True)
class Iterate(Generic[_Dual]):
    """Where a solve ended. One that starts here takes over the memory of `dual`."""

    precision: SparseSymmetric
    dual: _Dual  # U = W - S; in the sparse form, the pairs at which U can reach its bound, with S
    pace: _core.Pace | None = None
    factors: Floats | None = None  # of the problem that it solves

    @staticmethod
    def at(precision: SparseSymmetric, sample: Floats) -> "Iterate[Floats]":
        dual = precision.inverse()
        dual -= sample
        return Iterate(precision, dual)

    def dual_in_ball(self: "Iterate[Floats]") -> Floats:
        """U as the dual norm sees it."""
        return self.dual if self.factors is None else self.dual / self.factors

    def continued(
        self: "Iterate[Floats]", earlier: "Iterate[Floats] | None", stride: float
    ) -> "Iterate[Floats]":
        """Onwards by `stride` times the move from `earlier`, whose memory it takes over."""
        if earlier is None:
            return replace(self, dual=self.dual.copy(order="F"))
        dual = earlier.dual
        dual -= self.dual
        dual *= -stride
        dual += self.dual
        return Iterate(self.precision.continued(earlier.precision, stride), dual, self.pace)


@dataclass(frozen=True)
class Solution:
    point: Iterate[Any]
    objective: float
    gap: float
    iterations: int
    status: _core.Status
    solver: str

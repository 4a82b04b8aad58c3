"""What paths, selection and inference need of any model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Generic, Protocol, Self, TypeVar

from .._penalty.sequences import Weights
from .._results.fit import Fit
from .._support.diagnostics import Progress
from .._support.types import Floats, Names
from .solver import Solution, Solver


class State(Protocol):
    """Where a fit ended, and so where another may start. That one uses it up."""

    @property
    def dual(self) -> Floats: ...

    def continued(self, earlier: Self | None, stride: float) -> Self:
        """Onwards by `stride` times the move from `earlier`, which is used up."""


_State = TypeVar("_State", bound=State)


@dataclass(frozen=True)
class Model(ABC, Generic[_State]):
    """A likelihood on given data, which can be fitted under any weights."""

    solver: Solver
    names: Names
    n_samples: float  # the effective number
    row_share: float  # that over the number of rows

    @abstractmethod
    def fit(
        self, weights: Weights, start: _State | None = None, progress: Progress = None
    ) -> tuple[Fit, _State]: ...

    @abstractmethod
    def state_at(self, fit: Fit) -> _State:
        """A start from an earlier fit of as many variables."""

    def _result(self, solution: Solution, weights: Weights, location: Floats, scale: Floats) -> Fit:
        return Fit(
            location=location,
            feature_names=self.names,
            n_samples=self.n_samples,
            objective=solution.objective,
            duality_gap=solution.gap,
            converged=self.solver.is_certified(solution),
            n_iter=solution.iterations,
            solver=solution.solver,
            _solution=solution.point.precision,
            _scale=scale,
            _penalty=weights,
            _unpenalized=self.solver.prior.unpenalized,
            _n_candidates=self.solver.prior.n_penalized,
            _row_share=self.row_share,
            _correlation=self.solver.options.correlation,
        )

"""Gslope: the sorted-L1 penalised Gaussian likelihood of one correlation matrix."""

from dataclasses import dataclass

from .._penalty.weights import Weights
from .._results.fit import Fit
from .._solving.states import Iterate, Problem
from .._support.diagnostics import Progress
from .._support.types import Floats
from .model import Model
from .sample import Sample


@dataclass(frozen=True)
class GaussianModel(Model[Iterate[Floats]]):
    sample: Sample

    @property
    def deviations(self) -> Floats:
        return self.sample.deviations

    def fit(
        self, weights: Weights, start: Iterate[Floats] | None = None, progress: Progress = None
    ) -> tuple[Fit, Iterate[Floats]]:
        sample = self.sample
        problem = Problem(sample.correlation, weights.compiled(), sample.deviations, sample.factors)
        solution = self.solver.solve(problem, start, progress=progress)
        return self._result(solution, weights, sample.location, sample.deviations), solution.point

    def state_at(self, fit: Fit) -> Iterate[Floats]:
        return Iterate.at(fit._solution, self.sample.correlation)

    def correlation_at(self, fit: Fit) -> Floats:
        return self.sample.correlation

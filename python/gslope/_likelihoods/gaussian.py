"""Gslope: the sorted-L1 penalised Gaussian likelihood of one correlation matrix."""

from dataclasses import dataclass

from .._penalty.weights import Weights
from .._results.fit import Fit
from .._solving.solver import Iterate
from .._support.diagnostics import Progress
from .._support.types import Floats
from .model import Model
from .sample import Sample


@dataclass(frozen=True)
class GaussianModel(Model[Iterate]):
    sample: Sample

    @property
    def deviations(self) -> Floats:
        return self.sample.deviations

    def fit(
        self, weights: Weights, start: Iterate | None = None, progress: Progress = None
    ) -> tuple[Fit, Iterate]:
        sample = self.sample
        solution = self.solver.solve(
            sample.correlation,
            weights.compiled(),
            start,
            scale=sample.deviations,
            factors=sample.factors,
            progress=progress,
        )
        return self._result(solution, weights, sample.location, sample.deviations), solution.point

    def state_at(self, fit: Fit) -> Iterate:
        return Iterate.at(fit._solution, self.sample.correlation)

    def correlation_at(self, fit: Fit) -> Floats:
        return self.sample.correlation

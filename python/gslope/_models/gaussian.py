"""Gslope: the sorted-L1 penalised Gaussian likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from .._penalty.sequences import Weights
from .._results.fit import Fit
from .._support.diagnostics import Progress
from .model import Model
from .sample import Sample
from .solver import Iterate


@dataclass(frozen=True)
class GaussianModel(Model[Iterate]):
    sample: Sample

    def fit(
        self, weights: Weights, start: Iterate | None = None, progress: Progress = None
    ) -> tuple[Fit, Iterate]:
        if not self.solver.options.standardize:
            return self._fit_unstandardized(weights, start, progress)
        sample = self.sample
        solution = self.solver.solve(
            sample.correlation, weights.compiled(), start, progress=progress
        )
        return self._result(solution, weights, sample.location, sample.deviations), solution.point

    def state_at(self, fit: Fit) -> Iterate:
        return Iterate.at(fit._solution, self.sample.correlation)

    def _fit_unstandardized(
        self, weights: Weights, start: Iterate | None, progress: Progress
    ) -> tuple[Fit, Iterate]:
        """Solve for the covariance, in units that keep the numbers near one. Spoils the sample."""
        matrix, scale = self.sample.correlation, self.sample.deviations
        if isinstance(self.solver.options.penalty, str):
            weights = weights.scaled(float(np.sort(scale)[-2:].prod()))
        penalty = weights.compiled()
        if penalty.first > penalty.last:
            # Ties need one unit for all, except for variables too small ever to have an edge.
            large = 2 * scale * scale.max() > penalty.last
            common = np.exp(np.log(scale[large]).mean()) if large.any() else 1.0
            scale = np.where(large, common, scale)
            relative = self.sample.deviations / scale
            for row, factor in zip(matrix.T, relative, strict=True):
                row *= factor * relative
            start = start and Iterate.at(start.precision, matrix)
        solution = self.solver.solve(matrix, penalty, start, units=scale, progress=progress)
        solution = replace(solution, objective=solution.objective + 2 * float(np.log(scale).sum()))
        return self._result(solution, weights, self.sample.location, scale), solution.point

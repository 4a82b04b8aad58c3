"""Gslope: the sorted-L1 penalised Gaussian likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from .._penalty.sequences import Weights
from .._results.fit import Fit
from .._support.diagnostics import Progress
from .._support.types import Floats
from .model import Model
from .sample import Sample
from .solver import Iterate


@dataclass(frozen=True)
class GaussianModel(Model[Iterate]):
    sample: Sample

    def fit(
        self, weights: Weights, start: Iterate | None = None, progress: Progress = None
    ) -> tuple[Fit, Iterate]:
        options, sample = self.solver.options, self.sample
        # Standardised or not, the core solves on the correlation scale, where it is fastest.
        units = None if options.standardize else sample.deviations
        if units is not None and isinstance(options.penalty, str):
            weights = weights.scaled(float(np.sort(units)[-2:].prod()))
        solution = self.solver.solve(
            sample.correlation, weights.compiled(), start, units=units, progress=progress
        )
        fit = self._result(solution, weights, sample.location, sample.deviations)
        return (fit if units is None else _in_units(fit, units)), solution.point

    def state_at(self, fit: Fit) -> Iterate:
        return Iterate.at(fit._solution, self.sample.correlation)


def _in_units(fit: Fit, units: Floats) -> Fit:
    """The objective and the ties of the problem for the covariance."""
    _, rows, cols, _ = fit._solution
    return replace(
        fit,
        objective=fit.objective + 2 * float(np.log(units).sum()),
        _edge_factors=1 / (units[rows] * units[cols]),
    )

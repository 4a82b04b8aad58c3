"""The sample correlation matrix, and the Gaussian fit to it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from . import _core
from ._checks import check_choice
from ._fit import Fit
from ._ranks import kendall, spearman
from ._sequences import Weights
from ._solver import Session
from ._tables import Table, check_scales
from ._types import Floats, Names


@dataclass(frozen=True)
class Sample:
    """What Gslope needs to know of the data."""

    correlation: Floats
    deviations: Floats
    location: Floats
    names: Names
    n_samples: int
    kind: str = "pearson"

    @classmethod
    def of_table(cls, table: Table, kind: str = "pearson") -> Self:
        if check_choice("correlation", kind, ("pearson", "spearman", "kendall")) != "pearson":
            latent = (spearman if kind == "spearman" else kendall)(table.values)
            p = table.n_features
            return cls(latent, np.ones(p), np.zeros(p), table.names, table.n_samples, kind)
        check_scales(table.span, table.names)
        anchor = table.values[0].copy()
        matrix = np.empty((table.n_features, table.n_features), order="F")
        mean, deviation = _core.weighted_correlation(
            table.values, anchor, table.span, np.empty(0), True, matrix
        )
        location = anchor + mean * table.span
        return cls(matrix, deviation * table.span, location, table.names, table.n_samples)

    def fit(
        self, session: Session, weights: Weights, progress: Callable[[float], None] | None = None
    ) -> Fit:
        """Solve on the correlation scale."""
        session.solve(self.correlation, weights.compiled(), progress=progress)
        return self._result(self.deviations, weights, session.outcome())

    def fit_unstandardized(
        self, session: Session, weights: Weights, progress: Callable[[float], None] | None
    ) -> Fit:
        """Solve for the covariance, in units that keep the numbers near one. Spoils the sample."""
        penalty, scale = weights.compiled(), self.deviations
        if penalty.first > penalty.last:
            # Ties need one unit for all, except for variables too small ever to have an edge.
            large = 2 * scale * scale.max() > penalty.last
            common = np.exp(np.log(scale[large]).mean()) if large.any() else 1.0
            scale = np.where(large, common, scale)
            relative = self.deviations / scale
            for row, factor in zip(self.correlation.T, relative, strict=True):
                row *= factor * relative
        session.solve(self.correlation, penalty, units=scale, progress=progress)
        outcome = session.outcome()
        outcome["objective"] += 2 * float(np.log(scale).sum())
        return self._result(scale, weights, outcome)

    def _result(self, scale: Floats, weights: Weights, outcome: dict[str, Any]) -> Fit:
        return Fit(
            location=self.location,
            feature_names=self.names,
            n_samples=self.n_samples,
            _correlation=self.kind,
            _scale=scale,
            _penalty=weights,
            **outcome,
        )

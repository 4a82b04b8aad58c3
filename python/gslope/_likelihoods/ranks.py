"""Correlations of latent normal variables, from ranks, and how noisy they are."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import special

from .. import _core
from .._input.tables import Table
from .._penalty.nulls import Critical, correlation_of, normal_null
from .._support.types import Floats, Indices

_ALIKE = 1.05  # pairs whose noise differs by less get no factors


@dataclass(frozen=True)
class Ranks:
    kind: str
    levels: Indices  # each value's place among its column's distinct ones, or -1 if it is missing
    centred: Floats  # ranks less their mean, ties sharing theirs, or NaN

    @classmethod
    def of(cls, kind: str, values: Floats) -> Self:
        return cls(kind, *_core.rank_columns(values))

    def latent_correlation(self) -> Floats:
        """2 sin(pi rho / 6) or sin(pi tau / 2), each pair from the rows that have both."""
        if self.kind == "kendall":
            matrix = _core.kendall_tau(self.levels)
        elif self.levels.min() < 0:
            matrix = _core.spearman_rho(self.levels)
        else:
            matrix = correlation_of(self.centred)
        matrix = self.to_latent(matrix)
        np.fill_diagonal(matrix, 1)
        return matrix

    def to_latent(self, values: Floats) -> Floats:
        """The sine transform, in place."""
        angle, height = (np.pi / 2, 1) if self.kind == "kendall" else (np.pi / 6, 2)
        np.clip(values, -1, 1, out=values)
        values *= angle
        np.sin(values, out=values)
        values *= height
        return values

    def latent_null(self, of_ranks: Critical) -> Critical:
        """From the null model of Spearman's rho, for a pair whose factor is one."""
        return lambda tail: self.to_latent(self._base_noise * of_ranks(tail))

    def normal_null(self, n_samples: float) -> Critical:
        if self.kind == "spearman":
            return self.latent_null(normal_null(n_samples))
        return self.latent_null(lambda tail: -special.ndtri(tail / 2) / np.sqrt(n_samples - 1))

    def factors(self, table: Table) -> Floats | None:
        """How much noisier than the base each pair is, for its ties and its missing rows."""
        factors: Floats | None = None
        if self._base_noise < self._noise.max():
            factors = np.sqrt(np.outer(self._noise, self._noise)) / self._base_noise
        if table.has_gaps:
            fewer = np.sqrt((table.n_samples - 1) / np.maximum(table.overlap - 1, 1))
            if table.regression_noise is not None:
                fewer *= table.regression_noise
            factors = fewer if factors is None else factors * fewer
        return factors

    def variance_ratios(self, rows: Indices, cols: Indices) -> Floats:
        """Of these pairs' latent correlations to Pearson's, if they are independent."""
        slope = np.pi / 2 if self.kind == "kendall" else np.pi / 3
        return slope**2 * self._noise[rows] * self._noise[cols]

    @cached_property
    def _noise(self) -> Floats:
        """The null deviation of the statistic over that of rho, for two columns like each one.

        For tau-b it is about 2/3 without ties, and 1 for binary columns. The geometric mean of two
        columns' values bounds that of their pair.
        """
        noise = np.ones(self.levels.shape[1])
        for column, levels in enumerate(self.levels.T if self.kind == "kendall" else ()):
            ties = np.bincount(levels[levels >= 0]).astype(float)
            n = ties.sum()
            shape = (n**3 - (ties**3).sum()) / (3 * (n**2 - (ties**2).sum())) - 1
            noise[column] = np.sqrt(4 * shape**2 / (n * (n - 2)) + 2 / n)
        return noise

    @cached_property
    def _base_noise(self) -> float:
        # The sine is concave, so factors above one err on the safe side.
        low, high = float(self._noise.min()), float(self._noise.max())
        return high if high < _ALIKE * low else low

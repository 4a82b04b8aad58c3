"""The sample correlation matrix."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .. import _core
from .._input.tables import Table, check_scales
from .._support.types import Floats
from .ranks import Ranks


@dataclass(frozen=True)
class Sample:
    """What Gslope needs to know of the data."""

    correlation: Floats
    deviations: Floats
    location: Floats
    ranks: Ranks | None = None
    factors: Floats | None = None  # where some pairs are noisier than others

    @classmethod
    def of_table(cls, table: Table, kind: str) -> Self:
        p = table.n_features
        if kind != "pearson":
            ranks = Ranks.of(kind, table.values)
            latent, factors = ranks.latent_correlation(), ranks.factors(table)
            return cls(latent, np.ones(p), np.zeros(p), ranks, factors)
        check_scales(table.span, table.names)
        anchor, matrix = table.values[0].copy(), np.empty((p, p), order="F")
        mean, deviation = _core.weighted_correlation(
            table.values, anchor, table.span, np.empty(0), True, matrix
        )
        return cls(matrix, deviation * table.span, anchor + mean * table.span)

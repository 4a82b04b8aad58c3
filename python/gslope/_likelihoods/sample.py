"""The sample correlation matrix."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._input.tables import Table, check_scales
from .._solving.solver import Solver
from .._support.types import Floats
from .ranks import Ranks


@dataclass(frozen=True)
class Sample:
    """What Gslope needs to know of the data."""

    correlation: Floats  # in the form that its solver takes
    deviations: Floats
    location: Floats
    ranks: Ranks | None = None
    factors: Floats | None = None  # where some pairs are noisier than others

    @classmethod
    def of_table(cls, table: Table, solver: Solver) -> Self:
        p, kind = table.n_features, solver.options.correlation
        if kind != "pearson":
            ranks = Ranks.of(kind, table.values)
            latent, factors = ranks.latent_correlation(), ranks.factors(table)
            return cls(latent, np.ones(p), np.zeros(p), ranks, factors)
        check_scales(table.span, table.names)
        anchor, matrix = table.values[0].copy(), solver.new_sample(table.n_samples)
        mean, deviation = solver.fill_sample(
            table.values, anchor, table.span, np.empty(0), True, matrix
        )
        return cls(matrix, deviation * table.span, anchor + mean * table.span)

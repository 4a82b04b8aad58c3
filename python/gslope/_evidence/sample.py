"""What the evidence is given."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._input.prior import PENALIZED, UNPENALIZED
from .._support.types import Floats, Positions
from .complete_rows import CompleteRows


class Latent(NamedTuple):
    """A table whose latent values are not all known, and so must be drawn."""

    cells: NDArray[np.float32]  # values on a scale of about one, or levels; NaN where missing
    are_levels: NDArray[np.bool_]  # for each column
    nu: float
    covariates: Floats  # that have not been taken out of the levels; standardised

    def among(self, columns: Positions) -> Self:
        return self._replace(cells=self.cells[:, columns], are_levels=self.are_levels[columns])

    def for_core(self) -> tuple[NDArray[np.float32], list[bool]]:
        """The covariates are further columns there."""
        cells = np.asfortranarray(np.hstack((self.cells, self.covariates), dtype=np.float32))
        return cells, self.are_levels.tolist() + [False] * self.covariates.shape[1]

    def roles_for_core(self, roles: NDArray[np.uint8] | None) -> NDArray[np.uint8] | None:
        """All pairs with a covariate are free. Given their effects, two of them are dependent."""
        p, q = self.cells.shape[1], self.covariates.shape[1]
        if not q:
            return roles
        whole = np.full((p + q, p + q), UNPENALIZED, dtype=np.uint8)
        whole[:p, :p] = PENALIZED if roles is None else roles
        return whole


class EvidenceSample(NamedTuple):
    correlation: Floats  # if there are latent values, it only shows which columns are copies
    n: float  # how many normal rows it is worth, with those values known
    variances: Floats | None = None  # by which each pair is noisier than that
    latent: Latent | None = None
    values: Floats | None = None  # in robust units, if the correlations blur their linear relations
    error_factors: Floats | None = None  # for the standard errors, if variances stand for a tail

    @property
    def complete_rows(self) -> CompleteRows | None:
        """In a table that is worth no more rows than columns, no relation stands out."""
        is_long = self.n > len(self.correlation)
        return CompleteRows(self.values) if is_long and self.values is not None else None

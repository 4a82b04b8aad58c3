"""The result of `adjust`."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._input.containers import LabelledMatrix, OwnTable
from .._input.design import Design
from .._input.labels import names_of
from .._support.types import Floats, Labels, Names
from .export import table_frame
from .saved import Record


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AdjustedTable(Record, OwnTable):
    """A table without its covariates and hidden factors, to be fitted in place of X. Immutable.

    With C the covariates, in the order of `covariate_names`::

        X = intercept + C @ coefficients + scores @ loadings.T + values

    Attributes
    ----------
    values : n x p array
        In the units of X, with its gaps. Neither this nor `to_frame()` knows `n_samples`.
    n_samples : int
        The rows that the table is still worth.
    covariate_names : tuple of str
        "batch=b" is the indicator of a level. The first level of each covariate has none.
    intercept, coefficients : arrays of p and of q x p
        Zero for a covariate that others determine, or a batch in which the column is never seen.
    scores, loadings : arrays of n x n_factors and p x n_factors
        Strongest first. Each score has a variance of one.
    variance_share : array of p
        Of each column's variance, the share that was taken out.
    factor_shares : array of n_factors
        The share that each factor took, averaged over the columns.
    """

    __module__ = "gslope"

    values: Floats
    n_samples: int
    covariate_names: tuple[str, ...]
    intercept: Floats
    coefficients: Floats
    scores: Floats
    loadings: Floats
    variance_share: Floats
    factor_shares: Floats
    _labels: Labels
    _row_labels: Labels
    _design: Design | None  # None if only the means were taken out

    @property
    def feature_names(self) -> Names:
        return names_of(self._labels)

    @property
    def n_factors(self) -> int:
        return len(self.factor_shares)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def to_frame(self) -> Any:
        """A copy of `values` as a pandas frame, with the labels of X's rows and columns."""
        return table_frame(self.values, self._row_labels, self._labels)

    def _to_matrix(self) -> LabelledMatrix:
        return LabelledMatrix(self.values, self._labels, self._design)

    def __len__(self) -> int:
        return len(self.values)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.values, dtype) if copy else np.asarray(self.values, dtype)

    def __repr__(self) -> str:
        n, p = self.shape
        return (
            f"<AdjustedTable: {p} variables, {n} rows worth {self.n_samples}; "
            f"{len(self.covariate_names)} covariate(s) and {self.n_factors} factor(s) took "
            f"{max(0, self.variance_share.mean()):.0%} of the variance>"
        )

    def __getstate__(self) -> dict[str, Any]:
        design = self._design and {f.name: getattr(self._design, f.name) for f in fields(Design)}
        return super().__getstate__() | {"_design": design}

    def __setstate__(self, state: dict[str, Any]) -> None:
        design = state["_design"] and dict(state["_design"])
        # Format 3 named only the worst of the tied columns, so any other may be one too.
        if design and (worst := design.pop("tied_column", None)) is not None:
            p = len(state["intercept"])
            design["tied_columns"] = (*range(worst, p), *range(worst))
        super().__setstate__(state | {"_design": design and Design(**design)})

"""What was regressed out of an adjusted table, and what that leaves its rows worth."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from .._support.types import Floats, Positions
from .regression import Regression
from .robust import median_and_scale

EXPLAINED = 1e-6  # of a column's spread; a smaller residual is rounding, as of single precision
NOT_ADJUSTED = (
    "the fit is of an adjusted table but X is a plain one, which may still hold what was taken "
    "out; pass the result of adjust itself or, for new rows, adjusted.transform(X, covariates=...)"
)
_SPENT = 1 - 1e-8  # a leverage of one, up to rounding
_REACH, _HUBER_STEPS = 2, 20  # robust deviations; each step leaves about a leverage of what spread


@dataclass(frozen=True)
class Design:
    groups: Positions  # of the categorical covariate with the most levels; all zero without one
    covariates: Floats  # the others, each with a mean square of one
    weights: Floats
    lost_rows: float = 0  # beyond those that the regression takes
    n_factors: int = 0
    tied_columns: tuple[int, ...] = ()  # whose many ties the regression has broken, worst first
    most_tied: float = 0  # about the share of the worst column that had one value
    ties: Floats | None = None  # the tied columns as they were given
    rescaled: float = 0  # the share of the tied columns whose spread followed a covariate
    blanks: NDArray[np.bool_] | None = None  # the cells that the adjustment made missing
    plain: Floats | None = None  # the residuals as they were, if some columns were changed
    is_pending: bool = False  # the values are not quite its residuals, as those of new rows are not

    @cached_property
    def complete(self) -> Regression:
        return Regression(self.groups, self.covariates, self.weights)

    def regression(self, values: Floats) -> Regression:
        """For any table that has the same gaps as this one."""
        if not (gaps := np.isnan(values)).any():
            return self.complete
        return Regression(self.groups, self.covariates, self.weights, gaps)

    @property
    def worth(self) -> float:
        """In rows from which only the mean is taken."""
        return len(self.groups) - int(self.complete.ranks[0]) + 1 - self.lost_rows

    @property
    def null_inflation(self) -> float:
        """How much noisier a correlation is than in a copy that only the regression has seen."""
        return float(np.sqrt(1 + self.lost_rows / (self.worth - 1)))

    def among(self, rows: Positions) -> Self:
        groups, covariates, weights = self.groups[rows], self.covariates[rows], self.weights[rows]
        cells = self._cells(("ties", "blanks", "plain"), rows)
        return replace(self, groups=groups, covariates=covariates, weights=weights, **cells)

    def of_columns(self, columns: Positions) -> Self:
        """For a table of just these, which are in order."""
        is_kept = np.isin(self.tied_columns, columns)
        places = np.searchsorted(columns, np.compress(is_kept, self.tied_columns))
        ties = self.ties[:, is_kept] if self.ties is not None and is_kept.any() else None
        cells = self._cells(("blanks", "plain"), np.s_[:, columns])
        return replace(self, tied_columns=tuple(places.tolist()), ties=ties, **cells)

    def _cells(self, names: tuple[str, ...], which: Any) -> dict[str, Any]:
        return {name: own[which] for name in names if (own := getattr(self, name)) is not None}

    def with_scores(self, scores: Floats) -> Self:
        """Those of hidden factors, as covariates that now account for the rows they cost."""
        # An outlying row makes the scores themselves all but collinear.
        basis = np.sqrt(len(scores)) * linalg.qr(scores, mode="economic")[0]
        return replace(self, covariates=np.hstack((self.covariates, basis)), lost_rows=0)

    def is_spent(self) -> NDArray[np.bool_]:
        """Rows that the regression fits exactly, such as one alone in its group."""
        return self.complete.leverages() > _SPENT

    def residuals(self, values: Floats) -> Floats:
        """Exactly zero in a column that is explained entirely.

        A value that gaps leave alone in its group says nothing, so it becomes a gap too.
        """
        residuals = self.regression(values).residuals(values)
        left, whole = (np.fmax.reduce(np.abs(each), axis=0) for each in (residuals, values))
        residuals[:, left <= EXPLAINED * whole] *= 0
        if (gaps := np.isnan(values)).any():
            counts = np.zeros((self.groups.max() + 1, values.shape[1]), dtype=np.intp)
            np.add.at(counts, self.groups, ~gaps)
            residuals[counts[self.groups] == 1] = np.nan
        return residuals

    def robust_errors(self, residuals: Floats) -> Floats:
        """Those of Huber's regression, which gathers what an outlier spread over other rows."""
        errors, regression = residuals.copy(), self.regression(residuals)
        has_gaps = regression is not self.complete
        for _ in range(_HUBER_STEPS):
            median, unit, _ = median_and_scale(errors, has_gaps)
            clipped = np.clip(errors - median, -_REACH * unit, _REACH * unit)
            errors -= clipped - regression.residuals(clipped)
        return errors

    def prediction_errors(self, values: Floats, held_out: Positions) -> Floats:
        """Those rows of a table of residuals, as the regression on all other rows leaves them.

        Unlike the residuals they are independent of those other rows. They are scaled to the
        spread that the others' own residuals have.
        """
        is_known = np.ones(len(values), dtype=np.bool_)
        is_known[held_out] = False
        training = replace(self, weights=self.weights * is_known)
        errors = training.regression(values).residuals(values)[held_out]
        variances = 1 + training.complete.fitted_variances()[held_out]
        # A group that is held out whole stays centred on its own mean.
        sizes, known = (np.bincount(self.groups, each) for each in (None, is_known))
        variances -= ((known == 0) / np.maximum(sizes, 1))[self.groups[held_out]]
        share = 1 - (training.complete.ranks[0] - 1) / is_known.sum()
        return np.asarray(errors * np.sqrt(share / variances)[:, None])

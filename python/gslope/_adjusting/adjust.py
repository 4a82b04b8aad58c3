"""Covariates and hidden factors, taken out of a table."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._input.design import Design
from .._input.tables import Table
from .._results.adjusted import AdjustedTable
from .._support.algebra import cross, product
from .._support.checks import check_count, check_flag
from .._support.types import Floats, TableLike
from .coding import Coding
from .counting import find_factors
from .limits import checked_table, require_remainder, require_room, ties_of, warn_if_levels
from .reading import read_arguments


def adjust(
    X: TableLike, *, covariates: Any = None, n_factors: int | str = 0, progress: bool = False
) -> AdjustedTable:
    """Take known covariates and hidden factors out of a table, so that its network is direct.

    Pass the result in place of X to any fit. It knows how many rows it is still worth, so `alpha`
    and `fdr` stay true. An edge then means a dependence given the other columns, the covariates
    and the factors.

    Parameters
    ----------
    X : array, data frame, or another kind of table
        Never changed. Missing values stay missing.
    covariates : table, column, or names of X's columns, optional
        Regressed out. Text and unordered categories get a mean for each level. Numbers and ordered
        categories get a slope, so convert numbered batches to text. If the rows of both X and
        the covariates are labelled, they are matched by label.
    n_factors : int or "auto"
        How many hidden factors to take out after that. "auto" keeps a factor only if it saves
        more edges than there are columns.
    progress : bool
        Show a progress bar while factors are sought.
    """
    count = _check_factors(n_factors)
    check_flag("progress", progress)
    matrix, row_labels, known = read_arguments(X, covariates)
    table, n = checked_table(matrix), len(matrix.values)
    rows = table.row_places
    coding = Coding.of(known, rows)
    require_room(table, coding.design, known, count or 0)
    regression = coding.design.regression(table.values)
    residuals = regression.residuals(table.values)
    require_remainder(table, residuals, regression.ranks)
    warn_if_levels(known, rows, residuals, coding.design.worth)

    scores, loadings = find_factors(residuals, coding.design, count, progress)
    cleaned = table.values - product(scores, loadings.T) if scores.size else table.values
    values = regression.residuals(cleaned) if scores.size else residuals
    intercept, coefficients = coding.reported(regression, cleaned)
    variances = np.nanvar(table.values, axis=0)
    design = _with_factors(coding.design, scores, table)

    def in_all_rows(part: NDArray[Any], filler: float) -> NDArray[Any]:
        """An empty row keeps its place."""
        if len(rows) == n:
            return part
        whole = np.full((n, *part.shape[1:]), filler, dtype=part.dtype)
        whole[rows] = part
        return whole

    kept = None
    if design.worth < len(rows):
        parts = in_all_rows(design.groups, 0), in_all_rows(design.covariates, 0), np.ones(n)
        tied, most_tied = ties_of(table.values)
        ties = matrix.values[:, tied] if tied else None
        kept = Design(*parts, design.lost_rows, scores.shape[1], tied, most_tied, ties)
    return AdjustedTable(
        values=in_all_rows(values, np.nan),
        n_samples=int(design.worth),
        covariate_names=coding.names,
        intercept=intercept,
        coefficients=coefficients,
        scores=in_all_rows(scores, np.nan),
        loadings=loadings,
        variance_share=1 - np.nanvar(values, axis=0) / variances,
        factor_shares=_factor_shares(scores, loadings / variances[:, None], residuals, values),
        _labels=matrix.labels,
        _row_labels=row_labels,
        _design=kept,
    )


def _check_factors(n_factors: object) -> int | None:
    if not isinstance(n_factors, str):
        return check_count("n_factors", n_factors, least=0)
    if n_factors != "auto":
        raise ValueError(f"n_factors must be a count or 'auto', not {n_factors!r}")
    return None


def _with_factors(design: Design, scores: Floats, table: Table) -> Design:
    """On a wide table hardly anything is left along the scores, so they act as covariates.

    On a long one a regression on them would make the columns linearly dependent.
    """
    if design.worth > table.n_features or not scores.size:
        return replace(design, lost_rows=scores.shape[1])
    return design.with_scores(scores)


def _factor_shares(scores: Floats, loadings: Floats, before: Floats, after: Floats) -> Floats:
    """They add up to the fall in variance, since before² - after² = removed (before + after)."""
    seen = np.count_nonzero(~np.isnan(before), axis=0)
    covariances = cross(np.nan_to_num(before + after), scores) / seen[:, None]
    return np.asarray((loadings * covariances).mean(axis=0))

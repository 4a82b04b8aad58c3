"""The values of an adjusted table that a model is to see.

An adjusted table holds the residuals of least squares, which spread each outlier over its group.
The models that resist outliers therefore regress again, in their own way.
"""

from dataclasses import replace

import numpy as np

from .._input.design import Design
from .._input.gaps import FEWEST_ROWS
from .._input.labels import column_label
from .._input.robust import median_and_scale
from .._input.tables import Table
from .._options import Options
from .._support.diagnostics import warn
from .._support.types import Floats
from .overlaps import weighted_means, weighted_variances
from .ranks import Ranks

_MOST_STEPS, _SETTLED = 20, 0.02  # in the logarithm of a weight, which the fit then finds anew
# Times the median weight, which few t(4) rows exceed. Beside a strong factor, rows would do so only
# because their score is near zero, and the regression would pass through them.
_HEAVIEST = 3
_LONG_TAILS = 1.5  # a deviation over a robust one; up to that of t(3), the error rate holds


def regressed_again(table: Table, options: Options) -> Table:
    if table.design is not None and options.uses_ranks:
        return _ranks_regressed(table, table.design)
    if table.design is not None and options.model == "tslope":
        return student_regressed(table, table.design, options.first_nu)
    return table


def student_design(design: Design, values: Floats, nu: float) -> Design:
    """With the weights of Student rows, whose columns are taken for independent.

    No MAD gives the scales: in a column of mostly zeros, that of the residuals is only rounding.
    """
    cells = np.count_nonzero(~np.isnan(values), axis=1)
    for _ in range(_MOST_STEPS):
        residuals = design.regression(values).residuals(values)
        distances = np.nansum(residuals**2 / weighted_variances(residuals, design.weights), axis=1)
        # Without its leverage, a row that draws the fit to itself would gain ever more weight.
        spare = 1 - design.complete.leverages()
        weights = (nu + cells * spare) / (nu + distances * spare.mean())
        weights = np.minimum(weights, _HEAVIEST * np.median(weights))
        weights /= weights.mean()
        change = np.abs(np.log(weights / design.weights)).max()
        design = replace(design, weights=weights)
        if change < _SETTLED:
            break
    return design


def student_regressed(table: Table, design: Design, nu: float) -> Table:
    design = student_design(design, table.values, nu)
    # The fit's weights bring all rows to one size, which costs rows where their leverages differ.
    cost = table.n_samples - design.complete.ranks[0] - design.complete.rescaled_rank()
    residuals = design.regression(table.values).residuals(table.values)
    residuals += weighted_means(table.values, design.weights)  # so the location is the caller's
    return table.with_values(residuals, _losing(design, cost))


def _ranks_regressed(table: Table, design: Design) -> Table:
    if design.tied_columns:
        raise ValueError(
            f"{column_label(table.names, design.tied_columns[0])} had many ties, as ratings do. "
            "The adjustment has broken them, so its ranks would follow what was taken out. Use "
            "correlation='pearson', or drop such columns; or fit the ranks of the table as it was, "
            "with any covariate as one more column and all its pairs unpenalized"
        )
    ranks = Ranks.of("spearman", robust_errors(design, table.values)).centred
    ranks = design.regression(ranks).residuals(ranks)
    return table.with_values(ranks, _losing(design, np.floor(_cost_of_uneven(ranks, design))))


def robust_errors(design: Design, residuals: Floats) -> Floats:
    """To be ranked. Warns if that comes too late."""
    errors = design.robust_errors(residuals)
    if design.n_factors:
        unit = median_and_scale(residuals, bool(np.isnan(residuals).any())).unit
        if np.median(np.nanstd(errors, axis=0) / unit) > _LONG_TAILS:
            warn(
                "the columns have long tails, whose extreme values have entered the factors' "
                "scores and so every column's ranks. The true error rate may be far above alpha; "
                "take logarithms or normal scores before adjust"
            )
    return errors


def _cost_of_uneven(ranks: Floats, design: Design) -> float:
    """In rows. In skewed columns, the ranks' spread depends on the size of their group."""
    sizes, spare = np.bincount(design.groups)[design.groups], 1 - design.complete.leverages()
    _, alike = np.unique(sizes, return_inverse=True)
    squares = np.nanmean(ranks**2 / np.nanvar(ranks, axis=0), axis=1)
    sums, freedom = np.bincount(alike, squares), np.bincount(alike, spare)
    return float(freedom.sum() - sums.sum() ** 2 / (sums**2 / freedom).sum())


def _losing(design: Design, rows: float) -> Design:
    lost = float(np.clip(rows, 0, design.worth - FEWEST_ROWS))
    return replace(design, lost_rows=design.lost_rows + lost) if lost else design

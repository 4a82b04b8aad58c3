"""Warnings for `discover` and `compare`, which leave a table's treatment to their options."""

import numpy as np
from scipy import special

from .._input.design import Design
from .._input.labels import column_label
from .._input.tables import Table
from .._likelihoods.margins import normal_scores
from .._likelihoods.model import Scores
from .._options import Options
from .._support.diagnostics import warn
from .._support.types import Floats
from .columns import Shapes, correlated_cells, tail_inflation
from .design_effect import design_effect, sample_of, sampled_columns
from .outlying import outlying_rows
from .rows import examine_rows

_FAR_FROM_TRUE = 3.0  # times the error rate that was asked for


def warn_if_untreated(table: Table, options: Options, tail: float) -> None:
    """If independent pairs would pass the critical value of this tail far too often."""
    row_share = min(options.effective_rows(table.worth) / table.worth, 1)
    if options.null != "phase" and rows_resemble(table.values, table.design, row_share, tail):
        series = "interpolate the gaps and " * table.has_gaps + "pass null='phase'"
        series += " in place of n_samples" * (options.n_samples is not None)
        ties = ", and for ratings then leave out correlation" * options.uses_ranks
        warn(
            "neighbouring rows resemble each other, so the true error rate may be far above the "
            f"one asked for. For a time series, {series}. If the rows are sorted by group, use "
            f"adjust(X, covariates=groups) with the groups as text{ties}. Rows that are only "
            "sorted by their own values do no harm"
        )
    if options.uses_ranks:  # their evidence holds for columns of any shape
        return
    cells, result = correlated_cells(table, options), "so the true rate may be far above fdr"
    shapes, is_student = Shapes.of(cells), options.model == "tslope"
    if not is_student and (cause := _uneven_rows(table, cells, tail)):
        warn(f"there are outlying rows{cause}, {result}; pass model='tslope'")
    elif tail_inflation(shapes, table.n_samples, tail) > _FAR_FROM_TRUE:
        worst = column_label(table.names, int(shapes.kurtosis.argmax()))
        other = " in place of" if is_student else ", or for long tails"
        warn(
            f"the columns are far from normal, {worst} most of all (rare values, many zeros or "
            f"long tails), {result}; pass correlation='spearman'{other} model='tslope'"
        )


def rows_resemble(values: Floats, design: Design | None, row_share: float, tail: float) -> bool:
    """Whether that spoils the tail. `row_share` is what each row is taken to be worth."""
    if values.shape[1] < 2:
        return False
    scores = normal_scores(values[:, sampled_columns(*values.shape)])
    cells = Scores(scores, np.zeros(scores.shape[1]), np.ones(scores.shape[1]))
    rows = examine_rows(cells, Shapes.of(cells), design)
    return rows.sorted_by != "one quantity" and _spoils(rows.effect.of_neighbours * row_share, tail)


def _uneven_rows(table: Table, cells: Scores, tail: float) -> str | None:
    if not _spoils(design_effect(sample_of(cells), table.design).size, tail):
        return None
    for row in np.flatnonzero(outlying_rows(table))[:1]:
        return f": row {table.place_of(row)} lies far beyond the others"
    return ", which are large in most columns at once"


def _spoils(effect: float, tail: float) -> bool:
    return bool(2 * special.ndtr(special.ndtri(tail / 2) / np.sqrt(effect)) > _FAR_FROM_TRUE * tail)

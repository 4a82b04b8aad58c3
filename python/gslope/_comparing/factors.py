"""Hidden factors, taken out anew once the groups are on one scale.

Where a column is stretched in one group, so is its loading. `adjust` finds one loading for all
rows, and what that leaves of the factor would pass for a difference.
"""

import numpy as np

from .._adjusting.counting import find_factors
from .._adjusting.table import AdjustedTable
from .._input.design import Design
from .._input.robust import clipped_moments
from .._input.tables import Table
from .._support.algebra import product
from .._support.diagnostics import muted
from .._support.types import Floats
from .scores import clipped_share


def without_factors(
    tables: list[Table], adjusted: AdjustedTable, rng: np.random.Generator, progress: bool
) -> list[Table]:
    """The scores become covariates of each group, as on a wide table they already are."""
    design = adjusted._design
    if design is None or not design.lost_rows:
        return tables
    pooled = np.vstack([_with_factors(each, adjusted, clipped_share(tables)) for each in tables])
    design = design.among(np.concatenate([each.row_places for each in tables]))
    with muted():  # adjust has said what there is to say
        scores, loadings, _ = find_factors(pooled, design, adjusted.n_factors, progress)
    # Without the trace that is left of each factor, the columns would be linearly dependent. Under
    # random signs it outlasts the regression.
    left = pooled - product(scores, loadings.T)
    trace = left - _residuals(left, design.with_scores(scores))
    pooled += trace * rng.choice((-1.0, 1), (len(trace), 1))
    ends = np.cumsum([each.n_samples for each in tables])[:-1]
    designs = map(Design.with_scores, map(_design, tables), np.split(scores, ends))
    parts = zip(tables, np.split(pooled, ends), designs, strict=True)
    return [table.with_values(_residuals(values, own), own) for table, values, own in parts]


def _with_factors(table: Table, adjusted: AdjustedTable, share: float) -> Floats:
    """A group's residuals with the factors put back, in units of what those leave in the group."""
    design, scores = _design(table), adjusted.scores[table.row_places]
    values = table.values + product(scores, adjusted.loadings.T)
    unit = clipped_moments(_residuals(values, design.with_scores(scores)), share)[1]
    return _residuals(values, design) / unit


def _residuals(values: Floats, design: Design) -> Floats:
    return design.regression(values).residuals(values)


def _design(table: Table) -> Design:
    assert table.design is not None
    return table.design

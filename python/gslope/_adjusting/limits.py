"""What cannot be adjusted or is adjusted badly, and what an adjustment rules out afterwards."""

import numpy as np
from scipy import special

from .._input.containers import LabelledMatrix
from .._input.design import EXPLAINED, Design
from .._input.gaps import FEWEST_ROWS
from .._input.labels import column_label, names_of
from .._input.regression import Regression
from .._input.tables import Table, check_scales, read_table, refuse_infinity
from .._support.diagnostics import warn
from .._support.memory import require_memory
from .._support.types import Floats, Positions
from .reading import Covariate

_COPIES = 15  # of the table, that a search for factors holds at once
_MANY_TIES = 0.05  # the chance that two rows tie in a column, as with twenty even levels
_MOST_CODES = 100  # distinct values; a covariate with more is hardly a numbering of batches
_HARMFUL, _FALSE_ALARM = 0.05, 1e-4  # a share of the variance left, and the chance of its test


def checked_table(matrix: LabelledMatrix) -> Table:
    require_memory(_COPIES * matrix.values.nbytes, "adjusting X")
    refuse_infinity(np.isinf(matrix.values).any(axis=0), names_of(matrix.labels), "keep")
    table = read_table(matrix, "keep")
    check_scales(table.span, table.names)
    return table


def require_room(table: Table, design: Design, covariates: list[Covariate], n_factors: int) -> None:
    n, p = table.values.shape
    if design.worth - n_factors < FEWEST_ROWS:
        many = [each for each in covariates if len(each.levels) > n / 2]
        culprit = f"; {many[0].name!r} alone has {len(many[0].levels)} levels" if many else ""
        raise ValueError(
            f"too few rows are left: {n - design.worth:g} covariate(s) and {n_factors} factor(s) "
            f"take one each from {n}, and at least {FEWEST_ROWS} must remain. Take out "
            f"fewer{culprit}"
        )
    if n_factors >= p:
        raise ValueError(f"n_factors must be fewer than the {p} column(s), not {n_factors}")


def require_remainder(table: Table, residuals: Floats, ranks: Positions) -> None:
    """`ranks` are those of the columns' regressions."""
    seen = np.count_nonzero(~np.isnan(residuals), axis=0)
    for column in np.flatnonzero(seen - ranks + 1 < FEWEST_ROWS)[:1]:
        raise ValueError(
            f"too few rows are left in {column_label(table.names, column)}: the covariates take "
            f"nearly all of its {seen[column]} observed values; drop it, or use fewer covariates"
        )
    left = np.nanmax(np.abs(residuals), axis=0)
    for column in np.flatnonzero(left <= EXPLAINED * table.span)[:1]:
        raise ValueError(
            f"the covariates explain {column_label(table.names, column)} entirely, so nothing of "
            "it is left; drop it from X or, if it is itself a covariate, pass its name"
        )


def warn_if_levels(
    covariates: list[Covariate], rows: Positions, residuals: Floats, worth: float
) -> None:
    """Of a numeric covariate whose few values matter far beyond a slope, as numbered batches do."""
    for name, values, levels in covariates:
        codes, groups = np.unique(values[rows], return_inverse=True)
        extra = len(codes) - 2  # degrees of freedom
        if levels or not 0 < extra < min(_MOST_CODES, worth / 2):
            continue
        gaps, none = np.isnan(residuals), np.empty((len(rows), 0))
        rest = Regression(groups, none, np.ones(len(rows)), gaps).residuals(residuals)
        share = 1 - np.mean(np.nanvar(rest, axis=0) / np.nanvar(residuals, axis=0))
        # Tested as one column, since all may be alike, and as the one with the fewest rows.
        spare = max(worth * (1 - gaps.mean(axis=0).max()) - 1 - extra, 1)
        is_sure = special.betaincc(extra / 2, spare / 2, np.clip(share, 0, 1)) < _FALSE_ALARM
        if is_sure and share - extra / (extra + spare) > _HARMFUL:
            warn(
                f"covariate {name!r} is taken for a number, but a mean for each of its "
                f"{len(codes)} values would take out {share:.0%} of what its slope leaves. If it "
                "numbers batches or groups, convert it to text"
            )


def ties_of(values: Floats) -> tuple[tuple[int, ...], float]:
    """Columns too tied for the ranks of their residuals, and how tied the first and worst is."""
    ordered, places = np.sort(values.T, axis=1), np.arange(len(values))
    starts = np.maximum.accumulate(places * (np.diff(ordered, prepend=np.nan) != 0), axis=1)
    seen = np.count_nonzero(~np.isnan(ordered), axis=1)
    tied_pairs = (places - starts).sum(axis=1) - 1  # one alone is no pattern, however few the rows
    chance = tied_pairs / (seen * (seen - 1) / 2)
    order = np.argsort(-chance, kind="stable")
    return tuple(order[chance[order] > _MANY_TIES].tolist()), float(chance.max().clip(0) ** 0.5)

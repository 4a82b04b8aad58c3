"""What cannot be adjusted, and what an adjustment rules out afterwards."""

import numpy as np

from .._input.containers import LabelledMatrix
from .._input.design import EXPLAINED, Design
from .._input.gaps import FEWEST_ROWS
from .._input.labels import column_label, names_of
from .._input.tables import Table, check_scales, read_table, refuse_infinity
from .._support.memory import require_memory
from .._support.types import Floats, Positions
from .terms import Term

_COPIES = 20  # of the table, that a search for factors or for spreads holds at once
_MANY_TIES = 0.05  # the chance that two rows tie in a column, as with twenty even levels


def checked_table(matrix: LabelledMatrix) -> Table:
    require_memory(_COPIES * matrix.values.nbytes, "adjusting X")
    refuse_infinity(np.isinf(matrix.values).any(axis=0), names_of(matrix.labels), "keep")
    table = read_table(matrix, "keep")
    check_scales(table.span, table.names)
    return table


def require_room(table: Table, design: Design, terms: list[Term], n_factors: int) -> None:
    n, p = table.values.shape
    if design.worth - n_factors < FEWEST_ROWS:
        many = [each for each in terms if len(each.levels) > n / 2]
        culprit = f"; {many[0].name!r} alone has {len(many[0].levels)} levels" if many else ""
        raise ValueError(
            f"too few rows are left: {n - design.worth:g} covariate(s) and {n_factors} factor(s) "
            f"take one each from {n}, and at least {FEWEST_ROWS} must remain. Take out "
            f"fewer{culprit}"
        )
    if n_factors >= p:
        raise ValueError(f"n_factors must be fewer than the {p} column(s), not {n_factors}")


def require_remainder(table: Table, residuals: Floats, ranks: Positions, terms: list[Term]) -> None:
    """`ranks` are those of the columns' regressions."""
    seen = np.count_nonzero(~np.isnan(residuals), axis=0)
    for column in np.flatnonzero(seen - ranks + 1 < FEWEST_ROWS)[:1]:
        raise ValueError(
            f"too few rows are left in {column_label(table.names, column)}: the covariates take "
            f"nearly all of its {seen[column]} observed values; drop it, or use fewer covariates"
        )
    left = np.nanmax(np.abs(residuals), axis=0)
    for column in np.flatnonzero(left <= EXPLAINED * table.span)[:1]:
        message = (
            f"the covariates explain {column_label(table.names, column)} entirely, so nothing of "
            "it is left; drop it from X or, if it is itself a covariate, pass its name"
        )
        if levelled := [term.name for term in terms if term.coding == "levels"]:
            message += (
                f". Each value of {levelled} has a mean; coding='slope' gives numbers a slope "
                "instead"
            )
        raise ValueError(message)


def ties_of(values: Floats) -> tuple[tuple[int, ...], float]:
    """Columns too tied for the ranks of their residuals, and how tied the first and worst is."""
    ordered, places = np.sort(values.T, axis=1), np.arange(len(values))
    starts = np.maximum.accumulate(places * (np.diff(ordered, prepend=np.nan) != 0), axis=1)
    seen = np.count_nonzero(~np.isnan(ordered), axis=1)
    tied_pairs = (places - starts).sum(axis=1) - 1  # one alone is no pattern, however few the rows
    chance = tied_pairs / (seen * (seen - 1) / 2)
    order = np.argsort(-chance, kind="stable")
    return tuple(order[chance[order] > _MANY_TIES].tolist()), float(chance.max().clip(0) ** 0.5)

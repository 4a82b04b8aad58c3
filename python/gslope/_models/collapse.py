"""The ways in which the Student likelihood is unbounded, and what to tell the user."""

import numpy as np

from .._input.conversion import column_label
from .._input.tables import Table
from .._support.types import Floats

_COLLAPSED = 1e-6  # of a column's robust scale


class LocationDrawnInError(Exception):
    """With few rows and many columns, the likelihood is unbounded at each single row."""


def check_not_collapsed(
    table: Table, deviation: Floats, weights: Floats, location_is_free: bool
) -> None:
    """`deviation` is in robust units."""
    if location_is_free and weights.max() > (0.5 + 1 / len(weights)) * weights.sum():
        raise LocationDrawnInError
    if (deviation > _COLLAPSED).all():
        return
    column = int(deviation.argmin())
    if location_is_free and _most_ties(table, column) == 1:
        raise LocationDrawnInError
    raise _collapse(table, column)


def check_not_collapsing(table: Table, deviation: Floats) -> None:
    """For an EM that has not settled in many steps, since a collapse can be slow."""
    column = int(deviation.argmin())
    if deviation[column] < 0.01 and _most_ties(table, column) > table.n_samples / 2:
        raise _collapse(table, column)


def _most_ties(table: Table, column: int) -> int:
    return int(np.unique(table.values[:, column], return_counts=True)[1].max())


def _collapse(table: Table, column: int) -> ValueError:
    ties = _most_ties(table, column)
    cause = (
        f"{ties} of its {table.n_samples} values are tied, and all other rows count as "
        "outliers; drop the column or the repeated rows"
        if ties > 1
        else f"{table.n_samples} rows are too few; add rows"
    )
    return ValueError(
        f"the scale of {column_label(table.names, column)} collapses to zero "
        f"under the Student model: {cause}, raise nu, or use gslope"
    )

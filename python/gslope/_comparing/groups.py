"""A table for each group, checked."""

import numpy as np

from .._input.containers import LabelledMatrix
from .._input.grouping import Labelling
from .._input.labels import column_label
from .._input.tables import Table, read_table
from .._options import Options
from .._support.types import GroupLabel, Positions

_FEWEST_ROWS = 10  # fewer leave no room for a neighbour, and their scales are mostly noise


def tables_of(
    matrix: LabelledMatrix, groups: Labelling, options: Options
) -> tuple[Table, list[Table]]:
    """The whole, and its groups. Each knows the places of its rows.

    Covariates are regressed out again, within the group.
    """
    if len(groups.labels) < 2:
        raise ValueError("groups must hold at least two different labels, to compare their rows")
    if matrix.values.shape[1] < 2:
        raise ValueError("X has only one variable, and so no network to compare")
    whole = read_table(matrix, options.nan_policy)
    codes = groups.codes[whole.row_places]
    sizes = np.bincount(codes, minlength=len(groups.labels))
    if sizes.min() < _FEWEST_ROWS:
        remedy = "merge it with another, or drop its rows"
        if np.median(np.bincount(groups.codes)) < _FEWEST_ROWS:
            remedy += ". Is groups a measurement, and not a label?"
        elif options.nan_policy == "omit" and np.bincount(groups.codes).min() >= _FEWEST_ROWS:
            remedy = "the others have gaps, so pass nan_policy='keep'"
        raise ValueError(
            f"group {groups.labels[sizes.argmin()]!r} has {sizes.min()} usable row(s), where at "
            f"least {_FEWEST_ROWS} are needed; {remedy}"
        )
    return whole, [
        _table_of(whole, np.flatnonzero(codes == code), label)
        for code, label in enumerate(groups.labels)
    ]


def _table_of(whole: Table, rows: Positions, label: GroupLabel) -> Table:
    if whole.design is not None and (worth := whole.design.among(rows).worth) < _FEWEST_ROWS:
        raise ValueError(
            f"the {len(rows)} rows of group {label!r} are worth {max(worth, 0):g} once the "
            f"covariates are regressed out within it, where {_FEWEST_ROWS} are needed; take out "
            "less. To pair rows, pass subjects, and do not adjust for them"
        )
    values = whole.values[rows]
    seen = np.count_nonzero(~np.isnan(values), axis=0)
    if seen.min() < _FEWEST_ROWS:
        raise ValueError(
            f"{column_label(whole.names, seen.argmin())} has {seen.min()} observed value(s) in "
            f"group {label!r}, where at least {_FEWEST_ROWS} are needed; drop that column"
        )
    constant = np.flatnonzero(np.nanmin(values, axis=0) == np.nanmax(values, axis=0))
    if not len(constant):
        varying, table = whole.varying_in(rows)
        constant = np.delete(np.arange(whole.n_features), varying)
    for column in constant[:1]:
        raise ValueError(
            f"{column_label(whole.names, column)} is constant in group {label!r}"
            + " once it is adjusted" * (whole.design is not None)
            + ", so it has no correlation there; drop that column"
        )
    return table

"""The arguments of `adjust` as a numeric table, and covariates with one entry for each row."""

from collections.abc import Hashable, Set
from typing import Any, NamedTuple

import numpy as np

from .._input.beside import RawColumn, is_name, read_beside, split_off, with_row_labels
from .._input.columns import NotNumbersError, UnorderedError
from .._input.containers import LabelledMatrix
from .._input.kinds import comes_from, has_member
from .._input.labels import as_name
from .._results.adjusted import AdjustedTable
from .._support.types import Floats, Labels, TableLike


class Covariate(NamedTuple):
    name: str
    values: Floats  # numbers, or places among the levels; NaN where missing
    levels: tuple[str, ...] = ()


def read_arguments(X: TableLike, covariates: Any) -> tuple[LabelledMatrix, Labels, list[Covariate]]:
    """The columns to adjust, the labels of their rows, and the covariates."""
    if isinstance(X, AdjustedTable):
        raise ValueError(
            "X is already adjusted, and a second adjustment would partly undo the first; pass the "
            "original table, with all covariates and factors in one call"
        )
    table, labels = with_row_labels(X, "X")
    n = table.shape[0]
    found: list[Covariate] = []
    if (names := _as_names(covariates, n)) is not None:
        table, columns = split_off(table, X, names, "covariates")
        found = list(map(_read_column, columns))
    elif covariates is not None:
        columns, order = read_beside(covariates, labels, n, "covariates")
        found = list(map(_read_column, columns))
        if order is not None:
            found = [each._replace(values=each.values[order]) for each in found]
    for covariate in found:
        _require_finite(covariate)
    return table.stacked(), labels, found


def _as_names(covariates: Any, n: int) -> list[Hashable] | None:
    """A list with an entry for each row is a covariate, and any other list holds names."""
    if is_name(covariates):
        return [covariates]
    if isinstance(covariates, Set):
        return sorted(covariates, key=str)
    is_vector = isinstance(covariates, np.ndarray) and covariates.ndim == 1
    is_index = comes_from(covariates, "pandas") and has_member(covariates, "get_loc")
    if not (isinstance(covariates, list | tuple) or is_vector or is_index) or len(covariates) == n:
        return None
    names = list(covariates)
    if not all(isinstance(name, Hashable) for name in names):
        raise ValueError(
            f"covariates has {len(names)} rows but X has {n}; for several covariates pass a frame, "
            "or a dict of columns"
        )
    are_values = any(isinstance(name, float | np.floating | np.void) for name in names)
    return None if are_values or len(set(names)) < len(names) else names


def _read_column(column: RawColumn) -> Covariate:
    name = column.name
    try:
        return Covariate(name, column.convert(column.data, f"covariate {name!r}"))
    except NotNumbersError as error:
        is_categorical = isinstance(error, UnorderedError)
    cells = list(column.cells())
    present = [cell for cell in cells if cell is not None]
    for cell in present:
        if not is_categorical and not isinstance(cell, str):
            raise NotNumbersError(
                f"covariate {name!r} holds {cell!r}, and is neither all numbers nor all text; "
                "convert it to numbers for a trend, or to text for a mean of each level"
            )
    text = [None if cell is None else as_name(cell) for cell in cells]
    levels = sorted(set(map(as_name, present)))
    places: dict[str | None, float] = {level: place for place, level in enumerate(levels)}
    return Covariate(name, np.array([places.get(cell, np.nan) for cell in text]), tuple(levels))


def _require_finite(covariate: Covariate) -> None:
    missing = np.flatnonzero(np.isnan(covariate.values))
    if missing.size:
        fill = "give them a level of their own" if covariate.levels else "fill them in"
        raise ValueError(
            f"covariate {covariate.name!r} has {missing.size} missing value(s), the first in row "
            f"{missing[0]}; drop those rows from X, {fill}, or leave the covariate out"
        )
    if np.isinf(covariate.values).any():
        raise ValueError(f"covariate {covariate.name!r} holds infinity; correct the value")

"""The arguments of `adjust` as a numeric table, and covariates with one entry for each row."""

from collections.abc import Hashable, Iterator, Mapping, Set
from typing import Any, NamedTuple

import numpy as np

from .._input.columns import NotNumbersError, UnorderedError, is_null, to_column
from .._input.containers import LabelledMatrix, LooseColumns, Unpacked, unpack
from .._input.kinds import comes_from, has_member
from .._input.labels import as_name, axis_labels, names_of, order_by_label
from .._input.vectors import index_of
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
    table, labels = _with_row_labels(X, "X")
    n = table.shape[0]
    found: list[Covariate] = []
    if (names := _as_names(covariates, n)) is not None:
        table, found = _split_off(table, names, X.obs if has_member(X, "obs_names") else {})
    elif covariates is not None:
        found = _read_beside(covariates, labels, n)
    for covariate in found:
        _require_finite(covariate)
    return table.stacked(), labels, found


def _with_row_labels(data: TableLike, argument: str) -> tuple[LooseColumns, Labels]:
    if comes_from(data, "pyarrow") and has_member(data, "read_all"):
        data = data.read_all()  # a stream can be read only once
    table = _loosened(unpack(data, argument))
    if isinstance(data, AdjustedTable):
        return table, data._row_labels
    return table, tuple(data.obs_names) if has_member(data, "obs_names") else axis_labels(data)[0]


def _loosened(table: Unpacked) -> LooseColumns:
    if isinstance(table, LooseColumns):
        return table
    return LooseColumns(table.values.T, table.values.shape, table.labels, lambda cells, _: cells)


def _as_names(covariates: Any, n: int) -> list[Hashable] | None:
    """A list with an entry for each row is a covariate, and any other list holds names."""
    if isinstance(covariates, str | int | np.integer) and not isinstance(covariates, bool):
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


def _split_off(
    table: LooseColumns, names: list[Hashable], annotations: Any
) -> tuple[LooseColumns, list[Covariate]]:
    """`annotations` are the columns that an AnnData keeps beside its matrix."""
    (n, p), columns = table.shape, list(table.columns)
    own = [as_name(label) for label in table.labels or range(p)]
    found, taken = [], set()
    for name in map(as_name, names):
        if name in annotations:
            found.append(_read_column(name, annotations[name], to_column))
            continue
        if own.count(name) != 1:
            raise ValueError(
                f"X has {own.count(name) or 'no'} columns named {name!r}; covariates must name one "
                f"column each, or have a value for each of the {n} rows"
            )
        taken.add(place := own.index(name))
        found.append(_read_column(name, columns[place], table.convert))
    if not (rest := [place for place in range(p) if place not in taken]):
        raise ValueError("every column of X is named as a covariate, so none is left to adjust")
    labels = table.labels and tuple(table.labels[place] for place in rest)
    return LooseColumns([columns[k] for k in rest], (n, len(rest)), labels, table.convert), found


def _read_beside(covariates: Any, wanted: Labels, n: int) -> list[Covariate]:
    if comes_from(covariates, "pandas") and has_member(covariates, "levels"):
        covariates = covariates.to_frame(index=False)  # a MultiIndex
    elif _is_one_column(covariates):
        name = getattr(covariates, "name", None)
        covariates = {"covariate" if name in (None, "") else name: covariates}
    table, labels = _with_row_labels(covariates, "covariates")
    remedy = "label it as the rows of X are, or drop that row from X"
    # Two default indexes of different lengths do not say which rows one of them lacks.
    is_by_label = wanted is not None and (names_of(wanted) or names_of(labels))
    order = order_by_label("covariates", labels, wanted, n, remedy) if is_by_label else None
    is_mapping = isinstance(covariates, Mapping)
    if order is not None and is_mapping and any(index_of(c) is None for c in covariates.values()):
        raise ValueError(
            "some covariates label their rows in another order than X, and others have no labels; "
            "label all of them, or put all in the order of X"
        )
    if order is None and table.shape[0] != n:
        raise ValueError(f"covariates has {table.shape[0]} rows but X has {n}; give one for each")
    names = names_of(table.labels) or (f"covariate {k}" for k in range(table.shape[1]))
    found = [_read_column(*each, table.convert) for each in zip(names, table.columns, strict=True)]
    return found if order is None else [each._replace(values=each.values[order]) for each in found]


def _is_one_column(data: Any) -> bool:
    if isinstance(data, list | tuple | range):
        return not any(map(np.ndim, data[:1]))
    if comes_from(data, "pyarrow"):
        return has_member(data, "type")
    is_records = isinstance(data, np.ndarray) and data.dtype.names is not None
    return has_member(data, "shape") and len(data.shape) == 1 and not is_records


def _read_column(name: str, column: Any, convert: Any) -> Covariate:
    try:
        return Covariate(name, convert(column, f"covariate {name!r}"))
    except NotNumbersError as error:
        is_categorical = isinstance(error, UnorderedError)
    cells = list(_cells(column))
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


def _cells(column: Any) -> Iterator[Any]:
    """As Python has them, with None for each library's missing value and for blank text."""
    if comes_from(column, "xarray"):
        column = column.to_numpy()
    if isinstance(column, np.ndarray) and column.dtype.kind in "mM":
        column = list(column)  # or nanoseconds would become integers
    listers = [name for name in ("to_pylist", "tolist", "to_list") if hasattr(column, name)]
    for cell in getattr(column, listers[0])() if listers else column:
        is_missing = is_null(cell) or cell != cell
        value = cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else cell
        yield None if is_missing or (isinstance(value, str) and not value.strip()) else value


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

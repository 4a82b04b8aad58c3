"""Turning arrays, lists and data frames into a float64 matrix, with NaN for what is missing."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._support.types import Floats, Names, TableLike

# LAPACK indexes the eigendecomposition's workspace of 2p² numbers with 32 bits.
MOST_VARIABLES = 32_000

_REAL_KINDS = "biuf"
_KIND_WORDS = {"c": "complex numbers", "M": "dates", "m": "durations"} | dict.fromkeys(
    "SUT", "text"
)


@dataclass(frozen=True)
class NamedMatrix:
    """A table that is already converted, for layers that pass one on with its names."""

    values: Floats
    names: Names


def column_label(names: Names, index: int | np.integer[Any]) -> str:
    return f"column {index}" if names is None else f"column {names[index]!r}"


def to_matrix(data: TableLike, argument: str) -> tuple[Floats, Names]:
    """Return the numbers, which may be the caller's own memory, and the column names."""
    if isinstance(data, NamedMatrix):
        _check_shape(data.values.shape, argument)
        return data.values, data.names
    libraries = {kind.__module__.partition(".")[0] for kind in type(data).__mro__}
    if isinstance(data, str | os.PathLike):
        raise TypeError(f"{argument} must be a table, not a path; read it with pandas.read_csv")
    if hasattr(data, "toarray"):
        raise TypeError(f"{argument} is a sparse matrix; pass {argument}.toarray()")
    if "polars" in libraries and hasattr(data, "collect"):
        raise TypeError(f"{argument} is a lazy frame; pass {argument}.collect()")
    if not libraries & {"pandas", "polars"}:
        return _from_array(data, argument), None
    _check_shape(data.shape, argument)
    return _from_pandas(data) if "pandas" in libraries else _from_polars(data)


def _check_shape(shape: tuple[int, ...], argument: str) -> None:
    if len(shape) != 2:
        raise ValueError(
            f"{argument} must be two-dimensional, with a column for each variable, but has shape "
            f"{shape}; for a single variable use reshape(-1, 1)"
        )
    if shape[1] == 0:
        raise ValueError(f"{argument} has no columns; it needs at least one variable")
    if shape[1] > MOST_VARIABLES:
        raise ValueError(
            f"{argument} has {shape[1]:,} variables and the limit is {MOST_VARIABLES:,}. Is the "
            "table transposed? Rows must be observations and columns variables"
        )


def _reject(label: str, what: str) -> NoReturn:
    raise TypeError(f"{label} holds {what}; drop it or convert it to real numbers")


def _from_array(data: TableLike, argument: str) -> Floats:
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"the rows of {argument} differ in length; make them equal") from error
    if array.dtype.names:
        raise TypeError(f"{argument} is a structured array; pass pandas.DataFrame({argument})")
    _check_shape(array.shape, argument)
    if array.dtype.kind not in _REAL_KINDS and not isinstance(data, np.ndarray):
        array = np.array(data, dtype=object)  # one text cell made NumPy turn them all to text
    if array.dtype.kind in _REAL_KINDS:
        values = array.astype(np.float64, copy=False)
    else:
        values = _stack(array.shape, (_column(c, f"column {j}") for j, c in enumerate(array.T)))
    return np.where(data.mask, np.nan, values) if np.ma.is_masked(data) else values


def _from_pandas(frame: Any) -> tuple[Floats, Names]:
    unnamed = list(frame.columns) == list(range(frame.shape[1]))
    names = None if unnamed else tuple(map(str, frame.columns))
    dtypes = list(frame.dtypes)
    if all(isinstance(dtype, np.dtype) and dtype.kind in _REAL_KINDS for dtype in dtypes):
        return frame.to_numpy(dtype=np.float64), names

    def convert(index: int) -> Floats:
        series, label = frame.iloc[:, index], column_label(names, index)
        if series.dtype.name == "category":
            _reject(label, "categories (if they are ordered, their .cat.codes will do)")
        if series.dtype.kind in _REAL_KINDS:
            return np.asarray(series.to_numpy(dtype=np.float64, na_value=np.nan))
        if series.dtype.kind in _KIND_WORDS:
            _reject(label, _KIND_WORDS[series.dtype.kind])
        return _column(series.to_numpy(dtype=object, na_value=None, copy=True), label)

    return _stack(frame.shape, map(convert, range(frame.shape[1]))), names


def _from_polars(frame: Any) -> tuple[Floats, Names]:
    names = tuple(frame.columns)
    for index, dtype in enumerate(frame.dtypes):
        if not (dtype.is_numeric() or str(dtype) in ("Boolean", "Null")):
            what = "dates or times" if dtype.is_temporal() else f"text or the like ({dtype})"
            _reject(column_label(names, index), what)
    return _stack(frame.shape, (column.cast(float).to_numpy() for column in frame)), names


def _stack(shape: tuple[int, ...], columns: Iterable[Floats]) -> Floats:
    values = np.empty(shape, order="F")
    for index, column in enumerate(columns):
        values[:, index] = column
    return values


def _column(cells: NDArray[Any], label: str) -> Floats:
    if cells.dtype.kind != "O":
        _reject(label, _KIND_WORDS.get(cells.dtype.kind, f"values of type {cells.dtype}"))
    return np.array([_cell(cell, label) for cell in cells], dtype=np.float64)


def _cell(cell: object, label: str) -> float:
    if cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return np.nan
    if isinstance(cell, Real | Decimal | np.bool_) and not isinstance(cell, np.timedelta64):
        try:
            return float(cell)
        except OverflowError:
            return np.inf
    kind = "text" if isinstance(cell, str | bytes) else f"{type(cell).__name__} values"
    _reject(label, f"{kind} such as {cell!r}")

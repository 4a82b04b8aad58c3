"""One column of any library as float64, with NaN for what is missing."""

from decimal import Decimal
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._support.types import Floats
from .cells import is_null, to_cells, unwrapped
from .kinds import comes_from
from .levels import Levels, are_rising_numbers, categories_of

REAL_KINDS = "biuf"
_KIND_WORDS = {"c": "complex numbers", "M": "dates", "m": "durations"} | dict.fromkeys(
    "SUT", "text"
)


class NotNumbersError(TypeError, ValueError):
    """Users of scikit-learn expect the second kind."""


class UnorderedError(NotNumbersError):
    """The column holds categories."""


def to_column(data: Any, label: str) -> Floats:
    column = unwrapped(data, label)
    if categories := categories_of(column, label):
        return _from_categories(categories, label)
    cells = _as_array(column)
    if cells.ndim != 1:
        raise ValueError(f"{label} must be one-dimensional, but has shape {cells.shape}")
    if isinstance(column, np.ndarray) and np.ma.is_masked(column):
        values, seen = np.full(len(cells), np.nan), ~np.ma.getmask(column)
        values[seen] = _from_cells(cells[seen], label)
        return values
    return _from_cells(cells, label)


def _as_array(column: Any) -> NDArray[Any]:
    """Each library converts its own numbers, far faster than we could cell by cell."""
    if comes_from(column, "narwhals"):
        import narwhals.stable.v2 as nw

        dtype = column.dtype
        if dtype.is_integer() and column.implementation.is_pyarrow():
            return np.asarray(column.to_numpy())  # a cast would refuse to round above 2**53
        is_real = dtype.is_numeric() or dtype == nw.Boolean
        return np.asarray(column.cast(nw.Float64).to_numpy()) if is_real else to_cells(column)
    if comes_from(column, "pandas") and column.dtype.kind in REAL_KINDS:
        return np.asarray(column.to_numpy(dtype=np.float64, na_value=np.nan))
    cells = np.asarray(column)
    # One text cell in a list makes NumPy turn them all to text.
    return np.asarray(to_cells(column)) if cells.dtype.kind in "SU" else cells


def _from_categories(categories: Levels, label: str) -> Floats:
    """Levels that are rising numbers keep their values, and others count from zero."""
    if not categories.is_ordered:
        raise UnorderedError(
            f"{label} holds categories with no order; drop it or, if they have one, use "
            ".cat.set_categories([lowest, ..., highest], ordered=True), a polars Enum or an "
            "ordered Arrow dictionary"
        )
    levels = categories.values
    numbers = levels if are_rising_numbers(levels) else range(len(levels))
    return np.array([*numbers, np.nan], dtype=np.float64)[categories.codes]


def _from_cells(cells: NDArray[Any], label: str) -> Floats:
    if cells.dtype.kind in REAL_KINDS:
        return cells.astype(np.float64, copy=False)
    if cells.dtype.kind != "O":
        _reject(label, _KIND_WORDS.get(cells.dtype.kind, f"values of type {cells.dtype}"))
    return np.array([_cell(cell, label) for cell in cells], dtype=np.float64)


def _cell(cell: object, label: str) -> float:
    if is_null(cell):
        return np.nan
    if isinstance(cell, Real | Decimal | np.bool_) and not isinstance(cell, np.timedelta64):
        try:
            return float(cell)
        except OverflowError:
            return np.inf
    kind = "text" if isinstance(cell, str | bytes) else f"{type(cell).__name__} values"
    _reject(label, f"{kind} such as {cell!r}")


def _reject(label: str, what: str) -> NoReturn:
    raise NotNumbersError(f"{label} holds {what}; drop it or convert it to real numbers")

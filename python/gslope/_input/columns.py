"""One column of any library as float64, with NaN for what is missing."""

from decimal import Decimal
from numbers import Real
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from .._support.types import Floats
from .kinds import comes_from
from .levels import LevelOrderError, are_rising_numbers, merge_levels

REAL_KINDS = "biuf"
_KIND_WORDS = {"c": "complex numbers", "M": "dates", "m": "durations"} | dict.fromkeys(
    "SUT", "text"
)
_RECODE_IN_ARROW = "pyarrow.compute.index_in(column, pyarrow.array([lowest, ..., highest]))"
_RECODE_IN_PANDAS = "pandas.Categorical(column.tolist(), [lowest, ..., highest], ordered=True)"
_ORDER_IN_ARROW = "cast it to a polars Enum or an ordered Arrow dictionary"


class NotNumbersError(TypeError, ValueError):
    """Users of scikit-learn expect the second kind."""


class UnorderedError(NotNumbersError):
    """The column holds categories."""


def to_column(data: Any, label: str) -> Floats:
    if len(shape := getattr(data, "shape", ())) > 1:
        raise ValueError(f"{label} must be one-dimensional, but has shape {shape}")
    if comes_from(data, "pandas"):
        return _from_pandas(data, label)
    if comes_from(data, "pyarrow"):
        return _from_arrow(data, label)
    if comes_from(data, "polars"):
        import narwhals.stable.v2 as nw

        return from_narwhals(nw.from_native(data, series_only=True), label)
    if comes_from(data, "xarray"):
        data = data.to_numpy()
    cells = np.asarray(data)
    if cells.dtype.kind in "SU" and not isinstance(data, np.ndarray):
        cells = np.array(data, dtype=object)  # one text cell made NumPy turn them all to text
    if cells.ndim != 1:
        raise ValueError(f"{label} must be one-dimensional, but has shape {cells.shape}")
    if np.ma.is_masked(data):
        values = np.full(len(cells), np.nan)
        values[~data.mask] = _from_cells(cells[~data.mask], label)
        return values
    return _from_cells(cells, label)


def from_narwhals(series: Any, label: str) -> Floats:
    if series.implementation.is_pyarrow():
        return _from_arrow(series.to_native(), label)
    return _from_series(series, label)


def _from_series(series: Any, label: str) -> Floats:
    import narwhals.stable.v2 as nw

    dtype = series.dtype
    if dtype in (nw.Categorical, nw.Enum):
        is_enum = dtype == nw.Enum
        if not is_enum and (
            series.implementation.is_polars() or not nw.is_ordered_categorical(series)
        ):
            _reject_unordered(label, _ORDER_IN_ARROW)
        levels = list(dtype.categories) if is_enum else series.cat.get_categories().to_list()
        codes = {level: code for code, level in enumerate(levels)}
        return _from_codes(np.array([codes.get(cell, -1) for cell in series.to_list()]), levels)
    if dtype.is_temporal():
        _reject(label, "dates or times")
    if dtype.is_numeric() or dtype == nw.Boolean:
        return np.asarray(series.cast(nw.Float64).to_numpy(), dtype=np.float64)
    return np.array([_cell(cell, label) for cell in series.to_list()], dtype=np.float64)


def _from_arrow(data: Any, label: str, recode: str = _RECODE_IN_ARROW) -> Floats:
    import narwhals.stable.v2 as nw
    import pyarrow

    column = data if isinstance(data, pyarrow.ChunkedArray) else pyarrow.chunked_array([data])
    if pyarrow.types.is_dictionary(column.type):
        if not column.type.ordered:
            _reject_unordered(label, _ORDER_IN_ARROW)
        try:
            return _from_dictionaries(column.chunks)
        except LevelOrderError as error:
            raise ValueError(f"the chunks of {label} {error}; replace it by {recode}") from None
    if pyarrow.types.is_integer(column.type):
        column = column.cast(pyarrow.float64(), safe=False)  # rounds above 2**53, as NumPy does
    return _from_series(nw.from_native(column, series_only=True), label)


def _from_dictionaries(chunks: list[Any]) -> Floats:
    # A dictionary may repeat a level, or hold the missing value.
    levels = merge_levels([chunk.dictionary.drop_null().unique().to_pylist() for chunk in chunks])
    code_of = {level: code for code, level in enumerate(levels)}
    codes = [np.empty(0, dtype=np.intp)]
    for chunk in chunks:
        own = np.array([*(code_of.get(level, -1) for level in chunk.dictionary.to_pylist()), -1])
        codes.append(own[chunk.indices.cast("int64").fill_null(-1).to_numpy()])
    return _from_codes(np.concatenate(codes), levels)


def _from_pandas(series: Any, label: str) -> Floats:
    dtype = series.dtype
    arrow_type = getattr(dtype, "pyarrow_dtype", None)
    if arrow_type is not None and (hasattr(arrow_type, "ordered") or dtype.kind in "iu"):
        cells = getattr(series, "array", series).__arrow_array__()
        return _from_arrow(cells, label, _RECODE_IN_PANDAS)
    if dtype.name == "category":
        if not dtype.ordered:
            _reject_unordered(
                label, "use .cat.set_categories([lowest, ..., highest], ordered=True)"
            )
        return _from_codes(getattr(series, "array", series).codes, dtype.categories.tolist())
    if dtype.kind in REAL_KINDS:
        return np.asarray(series.to_numpy(dtype=np.float64, na_value=np.nan))
    if dtype.kind in _KIND_WORDS:
        _reject(label, _KIND_WORDS[dtype.kind])
    return _from_cells(series.to_numpy(dtype=object, na_value=None, copy=True), label)


def _from_codes(codes: NDArray[Any], levels: list[Any]) -> Floats:
    """Levels that are rising numbers keep their values, and others count from zero."""
    numbers = levels if are_rising_numbers(levels) else range(len(levels))
    scores = np.array([*numbers, np.nan], dtype=np.float64)
    return scores[codes.astype(np.intp)]  # the code of a missing value is -1


def _from_cells(cells: NDArray[Any], label: str) -> Floats:
    if cells.dtype.kind in REAL_KINDS:
        return cells.astype(np.float64, copy=False)
    if cells.dtype.kind != "O":
        _reject(label, _KIND_WORDS.get(cells.dtype.kind, f"values of type {cells.dtype}"))
    return np.array([_cell(cell, label) for cell in cells], dtype=np.float64)


def is_null(cell: object) -> bool:
    """Whether it is None, or a library's own mark for a missing value."""
    return cell is None or type(cell).__name__ in ("NAType", "NaTType", "MaskedConstant")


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


def _reject_unordered(label: str, remedy: str) -> NoReturn:
    raise UnorderedError(
        f"{label} holds categories with no order; drop it or, if they have one, {remedy}"
    )

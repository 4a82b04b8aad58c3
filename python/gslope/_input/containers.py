"""The one way in for tables: any container becomes a float64 matrix and its column labels."""

import os
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.memory import require_memory
from .._support.types import Floats, Labels, TableLike
from .columns import REAL_KINDS, comes_from, from_narwhals, to_column
from .labels import axis_labels, column_label, names_of

MOST_VARIABLES = 500_000  # the pass over all pairs grows with the square


@dataclass(frozen=True)
class LabelledMatrix:
    """`values` has NaN for what is missing, and may be the caller's own memory."""

    values: Floats
    labels: Labels


def to_matrix(data: TableLike, argument: str = "X") -> LabelledMatrix:
    if isinstance(data, LabelledMatrix):
        return data
    if isinstance(data, np.ndarray) or hasattr(data, "toarray"):
        return _from_array(data, None, argument)
    if isinstance(data, str | os.PathLike):
        raise TypeError(f"{argument} must be a table, not a path; read it with pandas.read_csv")
    if isinstance(data, Mapping):  # an xarray Dataset is one too
        return _from_mapping(data, argument)
    if hasattr(data, "var_names"):
        return _from_anndata(data, argument)
    if hasattr(data, "collect"):
        raise TypeError(f"{argument} is a lazy frame; pass {argument}.collect()")
    if hasattr(data, "shape"):
        _check_shape(data.shape, argument)
    if comes_from(data, "pandas"):
        return _from_pandas(data, argument)
    if comes_from(data, "xarray"):
        return _from_array(data.to_numpy(), axis_labels(data)[1], argument)
    return _from_other_frame(data, argument) or _from_array(data, None, argument)


def _check_shape(shape: tuple[int, ...], argument: str) -> None:
    if len(shape) != 2:
        remedy = f"; for a single variable pass {{'name': {argument}}}" if len(shape) == 1 else ""
        raise ValueError(
            f"{argument} must be two-dimensional, with a column for each variable, but has shape "
            f"{shape}{remedy}"
        )
    if shape[1] == 0:
        raise ValueError(f"{argument} has no columns; it needs at least one variable")
    if shape[1] > MOST_VARIABLES:
        raise ValueError(
            f"{argument} has {shape[1]:,} variables and the limit is {MOST_VARIABLES:,}. Is the "
            "table transposed? Rows must be observations and columns variables"
        )


def _from_array(data: Any, labels: Labels, argument: str) -> LabelledMatrix:
    if hasattr(data, "toarray"):
        _check_shape(data.shape, argument)
        require_memory(16 * data.shape[0] * data.shape[1], f"a dense copy of {argument}")
        data = data.toarray()
    elif isinstance(data, list | tuple) and any(map(np.ma.is_masked, data)):
        data = np.ma.stack(data)
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise ValueError(f"the rows of {argument} differ in length; make them equal") from error
    if array.dtype.names:
        return _from_mapping({name: data[name] for name in array.dtype.names}, argument)
    _check_shape(array.shape, argument)
    if array.dtype.kind in REAL_KINDS:
        values = array.astype(np.float64, copy=False)
        masked = np.ma.is_masked(data)
        return LabelledMatrix(np.where(data.mask, np.nan, values) if masked else values, labels)
    if not isinstance(data, np.ndarray):
        array = np.array(data, dtype=object)  # one text cell made NumPy turn them all to text
    return _stack((data if np.ma.is_masked(data) else array).T, array.shape, labels, to_column)


def _from_pandas(frame: Any, argument: str) -> LabelledMatrix:
    labels = tuple(frame.columns.tolist())
    if all(isinstance(dtype, np.dtype) and dtype.kind in REAL_KINDS for dtype in frame.dtypes):
        return _from_array(frame.to_numpy(dtype=np.float64), labels, argument)
    return _stack((column for _, column in frame.items()), frame.shape, labels, to_column)


def _from_other_frame(data: Any, argument: str) -> LabelledMatrix | None:
    """polars, Arrow and whatever else narwhals knows."""
    if not hasattr(data, "columns") and not hasattr(data, "__arrow_c_stream__"):
        return None
    import narwhals.stable.v2 as nw

    frame = nw.from_native(data, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        if not comes_from(data, "pyarrow"):
            return None
        frame = nw.from_arrow(data, backend="pyarrow")  # a batch of records
    _check_shape(frame.shape, argument)
    return _stack(frame.iter_columns(), frame.shape, tuple(frame.columns), from_narwhals)


def _from_anndata(data: Any, argument: str) -> LabelledMatrix:
    _check_shape(data.shape, argument)
    if data.X is None:
        raise ValueError(f"{argument}.X is empty; for a layer pass {argument}.to_df(layer=...)")
    return _from_array(data.X[:] if data.isbacked else data.X, tuple(data.var_names), argument)


def _from_mapping(columns: Mapping[Hashable, Any], argument: str) -> LabelledMatrix:
    for label, column in columns.items():
        if isinstance(column, str | Mapping) or not hasattr(column, "__len__"):
            raise TypeError(f"{argument}[{label!r}] must be a column of values, not {column!r:.40}")
    lengths = sorted(set(map(len, columns.values())))
    if len(lengths) > 1:
        raise ValueError(f"the columns of {argument} have {lengths[0]} to {lengths[-1]} values")
    indexes = [column.index for column in columns.values() if hasattr(column, "iloc")]
    if not all(index.equals(indexes[0]) for index in indexes):
        raise ValueError(
            f"the columns of {argument} label their rows differently; pass "
            f"pandas.DataFrame({argument}), which aligns them"
        )
    shape = (sum(lengths), len(columns))
    _check_shape(shape, argument)
    return _stack(columns.values(), shape, tuple(columns), to_column)


def _stack(
    columns: Iterable[Any],
    shape: tuple[int, ...],
    labels: Labels,
    convert: Callable[[Any, str], Floats],
) -> LabelledMatrix:
    values, names = np.empty(shape, order="F"), names_of(labels)
    for index, column in enumerate(columns):
        values[:, index] = convert(column, column_label(names, index))
    return LabelledMatrix(values, labels)

"""The one way in for tables: any container becomes a float64 matrix and its column labels."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._support.memory import require_memory
from .._support.types import Floats, Labels, TableLike
from .columns import REAL_KINDS, from_narwhals, to_column
from .design import Design
from .kinds import comes_from, has_member
from .labels import axis_labels, column_label, names_of
from .stored_index import is_unnamed_index, without_index
from .vectors import labels_agree

MOST_VARIABLES = 500_000  # the pass over all pairs grows with the square


@dataclass(frozen=True)
class LabelledMatrix:
    """`values` has NaN for what is missing, and may be the caller's own memory."""

    values: Floats
    labels: Labels
    design: Design | None = None  # if the table is adjusted


class OwnTable(ABC):
    """A table that this package has made."""

    _row_labels: Labels

    @abstractmethod
    def _to_matrix(self) -> LabelledMatrix: ...


class LooseColumns(NamedTuple):
    """Columns as their library has them, which need not hold numbers."""

    columns: Iterable[Any]
    shape: tuple[int, ...]
    labels: Labels
    convert: Callable[[Any, str], Floats]

    def stacked(self) -> LabelledMatrix:
        values, names = np.empty(self.shape, order="F"), names_of(self.labels)
        for index, column in enumerate(self.columns):
            values[:, index] = self.convert(column, column_label(names, index))
        return LabelledMatrix(values, self.labels)


Unpacked = LabelledMatrix | LooseColumns


def to_matrix(data: TableLike, argument: str = "X") -> LabelledMatrix:
    found = unpack(data, argument)
    return found.stacked() if isinstance(found, LooseColumns) else found


def unpack(data: TableLike, argument: str) -> Unpacked:
    if isinstance(data, LabelledMatrix):
        return data
    if type(data) is np.ndarray:
        return _from_dense(data, None, argument)
    if isinstance(data, OwnTable):
        return data._to_matrix()
    if comes_from(data, "narwhals") and has_member(data, "columns"):
        data = data.to_native()
    if isinstance(data, np.ndarray) or has_member(data, "toarray"):
        return _from_array(data, None, argument)
    if isinstance(data, str | os.PathLike):
        raise TypeError(f"{argument} must be a table, not a path; read it with pandas.read_csv")
    if isinstance(data, Mapping):  # an xarray Dataset is one too
        return _from_mapping(data, argument)
    if has_member(data, "var_names"):
        return _from_anndata(data, argument)
    if has_member(data, "collect"):
        raise TypeError(f"{argument} is a lazy frame; pass {argument}.collect()")
    data = without_index(data)
    if has_member(data, "shape"):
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


def _from_array(data: Any, labels: Labels, argument: str) -> Unpacked:
    is_on_disk = comes_from(data, "anndata") and has_member(data, "to_memory")
    if is_on_disk or has_member(data, "toarray"):
        _check_shape(data.shape, argument)
        require_memory(16 * data.shape[0] * data.shape[1], f"a dense copy of {argument}")
        data = (data.to_memory() if is_on_disk else data).toarray()
    elif isinstance(data, list | tuple):
        _require_same_labels(data, argument, "rows", "columns")
        if any(isinstance(row, np.ma.MaskedArray) and np.ma.is_masked(row) for row in data):
            data = np.ma.stack(data)
    return _from_dense(data, labels, argument)


def _from_dense(data: Any, labels: Labels, argument: str) -> Unpacked:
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
    cells = data if np.ma.is_masked(data) else array
    return LooseColumns(cells.T, array.shape, labels, to_column)


def _from_pandas(frame: Any, argument: str) -> Unpacked:
    labels = tuple(frame.columns.tolist())
    if all(isinstance(dtype, np.dtype) and dtype.kind in REAL_KINDS for dtype in frame.dtypes):
        return _from_dense(frame.to_numpy(dtype=np.float64), labels, argument)
    return LooseColumns((column for _, column in frame.items()), frame.shape, labels, to_column)


def _from_other_frame(data: Any, argument: str) -> Unpacked | None:
    """polars, Arrow and whatever else narwhals knows."""
    if not has_member(data, "columns") and not has_member(data, "__arrow_c_stream__"):
        return None
    import narwhals.stable.v2 as nw

    frame = nw.from_native(data, eager_only=True, pass_through=True)
    if not isinstance(frame, nw.DataFrame):
        if not comes_from(data, "pyarrow"):
            return None
        table = nw.from_arrow(data, backend="pyarrow").to_native()  # batches of records
        frame = nw.from_native(without_index(table), eager_only=True)
    _check_shape(frame.shape, argument)
    return LooseColumns(frame.iter_columns(), frame.shape, tuple(frame.columns), from_narwhals)


def _from_anndata(data: Any, argument: str) -> Unpacked:
    _check_shape(data.shape, argument)
    values = data.X  # a backed view reads the file each time that it is asked
    if values is None:
        raise ValueError(f"{argument}.X is empty; for a layer pass {argument}.to_df(layer=...)")
    return _from_array(values, tuple(data.var_names), argument)


def _from_mapping(given: Mapping[Hashable, Any], argument: str) -> Unpacked:
    columns = {label: column for label, column in given.items() if not is_unnamed_index(label)}
    for label, column in columns.items():
        is_scalar = not hasattr(column, "__len__") or getattr(column, "shape", None) == ()
        if is_scalar or isinstance(column, str | Mapping):
            raise TypeError(f"{argument}[{label!r}] must be a column of values, not {column!r:.40}")
    _require_same_labels(columns.values(), argument, "columns", "rows")
    lengths = sorted(set(map(len, columns.values())))
    if len(lengths) > 1:
        raise ValueError(f"the columns of {argument} have {lengths[0]} to {lengths[-1]} values")
    shape = (sum(lengths), len(columns))
    _check_shape(shape, argument)
    return LooseColumns(columns.values(), shape, tuple(columns), to_column)


def _require_same_labels(vectors: Collection[Any], argument: str, parts: str, entries: str) -> None:
    if labels_agree(vectors):
        return
    remedy = f"pass pandas.DataFrame({argument}), which aligns them"
    if any(comes_from(vector, "xarray") for vector in vectors):  # pandas ignores their coordinates
        remedy = (
            "make each xarray a Series with .to_series(), after .set_index(dimension=coordinate) "
            "if it has no index, and pass a pandas.DataFrame of those, which aligns them"
        )
    raise ValueError(f"the {parts} of {argument} label their {entries} differently; {remedy}")

"""A pandas index that Arrow or parquet keeps as a column. It labels rows, and is no variable."""

import re
from collections.abc import Hashable
from typing import Any

from .._support.types import Labels
from .kinds import comes_from, has_member

# What pyarrow and Dask call an index with no name. Only these outlive Arrow's metadata.
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")


def is_unnamed_index(label: Hashable) -> bool:
    return isinstance(label, str) and _UNNAMED_INDEX.fullmatch(label) is not None


def without_index(table: Any) -> Any:
    """The table itself, if it stores none."""
    names = _index_columns(table)
    if not names:
        return table
    if comes_from(table, "pandas"):
        return table.drop(columns=names)
    if comes_from(table, "pyarrow"):
        return table.select([k for k, name in enumerate(table.schema.names) if name not in names])
    return _as_frame(table).drop(names).to_native()


def stored_row_labels(table: Any) -> Labels:
    levels: list[Any] = []
    if names := _index_columns(table):
        is_arrow = comes_from(table, "pyarrow")
        frame = table if is_arrow or comes_from(table, "pandas") else _as_frame(table)
        levels = [frame[name].to_pylist() if is_arrow else frame[name].to_list() for name in names]
    for place, entry in enumerate(_described_index(table)):
        if isinstance(entry, dict):  # a range, which takes no column
            labels = range(entry["start"], entry["stop"], entry["step"])
            if len(labels) == table.num_rows:  # the metadata stays as it was when rows are dropped
                levels.insert(place, labels)
    if not levels or levels == [range(len(levels[0]))]:
        return None
    return tuple(levels[0] if len(levels) == 1 else zip(*levels, strict=True))


def _index_columns(table: Any) -> list[str]:
    if not has_member(table, "columns"):
        return []
    labels = table.schema.names if _is_arrow_table(table) else table.columns
    described = [name for name in _described_index(table) if name in labels]
    names = list(dict.fromkeys([*described, *filter(is_unnamed_index, labels)]))
    can_drop = comes_from(table, "pandas") or _is_arrow_table(table)
    return names if names and (can_drop or _as_frame(table) is not None) else []


def _described_index(table: Any) -> list[Any]:
    metadata = table.schema.pandas_metadata if _is_arrow_table(table) else None
    return list((metadata or {}).get("index_columns", ()))


def _is_arrow_table(table: Any) -> bool:
    return comes_from(table, "pyarrow") and has_member(table, "columns")


def _as_frame(table: Any) -> Any:
    import narwhals.stable.v2 as nw

    frame = nw.from_native(table, eager_only=True, pass_through=True)
    return frame if isinstance(frame, nw.DataFrame) else None

"""Results as pandas frames."""

from collections.abc import Mapping, Sequence
from typing import Any

from .._input.cells import has_member
from .._support.messages import needs_extra
from .._support.types import Floats, Labels

Axis = dict[str, Any]  # what a pandas index has beside its labels: its name(s) and frequency
_Edges = Sequence[tuple[str | int, str | int, float]]


def edge_frame(edges: _Edges) -> Any:
    with needs_extra("pandas", "to_frame()"):
        import pandas as pd
    frame = pd.DataFrame(edges, columns=["source", "target", "partial_correlation"])
    return frame.astype({"partial_correlation": float})


def column_frame(
    columns: Mapping[str, Any] | Floats, caller: str, nodes: list[Any] | None = None
) -> Any:
    with needs_extra("pandas", caller):
        import pandas as pd
    return pd.DataFrame(columns, None if nodes is None else pd.Index(nodes, name="node"))


def axes_of(table: Any) -> tuple[Axis, Axis]:
    """The row and column axes of an AnnData, xarray or pandas table. Others have empty ones."""
    if has_member(table, "obs_names"):
        rows, columns = table.obs_names, table.var_names
    elif has_member(table, "indexes") and has_member(table, "shape"):
        rows, columns = map(table.indexes.get, table.dims)
    else:
        rows, columns = table.axes if has_member(table, "iloc") else (None, None)
    return _axis(rows), _axis(columns)


def _axis(index: Any) -> Axis:
    if index is None:
        return {}
    if has_member(index, "levels"):
        return {"names": list(index.names)}
    return {"name": index.name, "freq": getattr(index, "freq", None)}


def table_frame(values: Floats, rows: Labels, columns: Labels, axes: tuple[Axis, Axis]) -> Any:
    with needs_extra("pandas", "to_frame()"):
        import pandas as pd

    def index(labels: Labels, axis: Axis) -> Any:
        if labels is None:
            return None
        if not axis:
            return pd.Index(list(labels))
        if "names" in axis:
            return pd.MultiIndex.from_tuples(labels, names=axis["names"])
        flat = pd.Index(list(labels), name=axis["name"], tupleize_cols=False)
        return flat if axis["freq"] is None else type(flat)(flat, freq=axis["freq"])

    return pd.DataFrame(values, index(rows, axes[0]), index(columns, axes[1]), copy=True)

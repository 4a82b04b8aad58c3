"""Results in other libraries' types."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from .._support.optional import needs_extra
from .._support.types import Floats, Labels

_Edges = Sequence[tuple[str | int, str | int, float]]


def edge_frame(edges: _Edges) -> Any:
    with needs_extra("pandas", "to_frame()"):
        import pandas as pd
    frame = pd.DataFrame(edges, columns=["source", "target", "partial_correlation"])
    return frame.astype({"partial_correlation": float})


def column_frame(
    columns: Mapping[str, Any], caller: str, index: Sequence[Any] | None = None
) -> Any:
    with needs_extra("pandas", caller):
        import pandas as pd
    return pd.DataFrame(
        columns, index=None if index is None else pd.Index(list(index), name="node")
    )


def table_frame(values: Floats, rows: Labels, columns: Labels) -> Any:
    with needs_extra("pandas", "to_frame()"):
        import pandas as pd
    index, names = (None if each is None else pd.Index(list(each)) for each in (rows, columns))
    return pd.DataFrame(values, index=index, columns=names, copy=True)


def edge_graph(nodes: Sequence[str | int], edges: _Edges) -> Any:
    with needs_extra("networkx", "to_networkx()"):
        import networkx as nx
    name, count = Counter(nodes).most_common(1)[0]
    if count > 1:
        raise ValueError(f"{count} columns are named {name!r} and would be one node; rename them")
    graph = nx.Graph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(
        (source, target, {"partial_correlation": value, "weight": abs(value)})
        for source, target, value in edges
    )
    return graph

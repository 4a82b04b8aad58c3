"""Plain least squares of each node on its neighbours in a graph."""

from collections.abc import Iterator

import numpy as np

from .. import _core
from .._support.types import Floats, Indices, Positions


def neighbourhoods(
    correlation: Floats, n: float, nodes: Indices, others: Indices
) -> Iterator[tuple[int, Positions, Floats | None]]:
    """Each node, the places of its edges, and the inverse correlations of it and their `others`.

    There is no inverse if those columns are singular, or leave none of the n rows to spare.
    """
    order = np.argsort(nodes, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(nodes[order])) + 1) if len(order) else ():
        node, inverse = int(nodes[own[0]]), None
        if n - 1 - len(own) >= 1:
            members = np.concatenate(([node], others[own]))
            block = np.asfortranarray(correlation[np.ix_(members, members)])
            inverse = block if _core.invert(block) else None
        yield node, own, inverse

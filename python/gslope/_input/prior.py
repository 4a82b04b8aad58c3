"""Prior knowledge: pairs that are forbidden, and pairs that carry no penalty."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.types import Indices, Names, PairsLike
from .conversion import column_label

PENALIZED, FORBIDDEN, UNPENALIZED = 0, 1, 2  # the core's PairRole


@dataclass(frozen=True)
class Prior:
    n_features: int
    roles: NDArray[np.uint8] | None  # None if every pair is penalized
    n_penalized: int
    unpenalized: Indices  # k x 2, above the diagonal


def read_prior(forbidden: PairsLike, unpenalized: PairsLike, names: Names, p: int) -> Prior:
    pairs = p * (p - 1) // 2
    if forbidden is None and unpenalized is None:
        return Prior(p, None, pairs, np.empty((0, 2), dtype=np.int32))
    zero = _read_mask("forbidden", forbidden, names, p)
    free = _read_mask("unpenalized", unpenalized, names, p)
    for row, col in np.argwhere(zero & free)[:1]:
        raise ValueError(
            f"the pair of {column_label(names, row)} and {column_label(names, col)} is both "
            "forbidden and unpenalized; remove it from one"
        )
    roles = np.full((p, p), PENALIZED, dtype=np.uint8)
    roles[zero], roles[free] = FORBIDDEN, UNPENALIZED
    special = int(np.count_nonzero(roles)) // 2
    listed = np.argwhere(np.triu(free)).astype(np.int32)
    return Prior(p, roles if special else None, pairs - special, listed)


def graph_prior(rows: Indices, cols: Indices, p: int) -> Prior:
    """Forbids all but these pairs."""
    roles = np.full((p, p), FORBIDDEN, dtype=np.uint8)
    roles[rows, cols] = roles[cols, rows] = PENALIZED
    return Prior(p, roles, len(rows), np.empty((0, 2), dtype=np.int32))


def _read_mask(argument: str, pairs: PairsLike, names: Names, p: int) -> NDArray[np.bool_]:
    """A symmetric mask with a false diagonal. A pair may be given on either side of that."""
    mask = np.zeros((p, p), dtype=np.bool_)
    if pairs is None:
        return mask
    usage = f"{argument} must be a {p} x {p} boolean matrix, or pairs of names or indices"
    if isinstance(pairs, str) or not isinstance(pairs, Iterable):
        raise TypeError(f"{usage}, not {pairs!r}")
    if hasattr(pairs, "toarray"):
        pairs = pairs.toarray()
    items: Any = np.asarray(pairs) if hasattr(pairs, "shape") else list(pairs)
    if _is_boolean(items):
        if np.shape(items) != (p, p):
            raise ValueError(f"{usage}, but has shape {np.shape(items)}")
        _check_labels(argument, pairs, names)
        mask |= items
    else:
        columns = _Columns(argument, names, p)
        for pair in items:
            if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
                raise ValueError(f"{usage} such as [(0, 1)]; for zeros and ones use .astype(bool)")
            row, col = map(columns.index, pair)
            if row == col:
                raise ValueError(f"{argument} pairs {column_label(names, row)} with itself")
            mask[row, col] = True
    np.fill_diagonal(mask, False)
    return mask | mask.T


def _is_boolean(items: Any) -> bool:
    try:
        return np.asarray(items).dtype.kind == "b"
    except ValueError:  # ragged
        return False


def _check_labels(argument: str, matrix: Any, names: Names) -> None:
    """A labelled matrix in another order would silently mean other pairs."""
    for axis in ("columns", "index"):
        labels = getattr(matrix, axis, None)
        if names is None or labels is None or callable(labels):
            continue
        listed = tuple(map(str, labels))
        if listed != names and not set(listed).isdisjoint(names):
            raise ValueError(f"the {axis} of {argument} must be the data's names, in their order")


class _Columns:
    """Finds columns by position, for integers, or by name."""

    def __init__(self, argument: str, names: Names, p: int) -> None:
        self._argument, self._p = argument, p
        self._places = {name: place for place, name in enumerate(names or ())}
        self._counts = Counter(names or ())

    def index(self, key: object) -> int:
        if isinstance(key, Integral) and not isinstance(key, bool):
            if not 0 <= int(key) < self._p:
                raise ValueError(f"{self._argument} has index {key}, outside 0 to {self._p - 1}")
            return int(key)
        if not isinstance(key, str):
            raise TypeError(f"{self._argument} must hold names or integers, not {key!r}")
        if self._counts[key] != 1:
            count = "several columns have" if self._counts[key] else "no column has"
            raise ValueError(f"{self._argument} names '{key}', but {count} that name; use indices")
        return self._places[key]

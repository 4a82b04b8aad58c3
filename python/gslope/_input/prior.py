"""Prior knowledge: pairs that are forbidden, and pairs that carry no penalty."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._support.diagnostics import warn
from .._support.types import Indices, Labels, PairsLike, Positions
from .labels import align_square, as_name, column_label, names_of

PENALIZED, FORBIDDEN, UNPENALIZED = 0, 1, 2  # the core's PairRole


@dataclass(frozen=True)
class Prior:
    n_features: int
    roles: NDArray[np.uint8] | None  # None if every pair is penalized
    n_penalized: int
    unpenalized: Indices  # k x 2, above the diagonal

    @classmethod
    def of_roles(cls, p: int, roles: NDArray[np.uint8] | None) -> Self:
        pairs = p * (p - 1) // 2
        if roles is None or not roles.any():
            return cls(p, None, pairs, np.empty((0, 2), dtype=np.int32))
        listed = np.argwhere(np.triu(roles == UNPENALIZED)).astype(np.int32)
        return cls(p, roles, pairs - int(np.count_nonzero(roles)) // 2, listed)

    def among(self, columns: Positions) -> Self:
        if len(columns) == self.n_features:
            return self
        roles = None if self.roles is None else self.roles[np.ix_(columns, columns)]
        return self.of_roles(len(columns), roles)


def read_prior(forbidden: PairsLike, unpenalized: PairsLike, labels: Labels, p: int) -> Prior:
    if forbidden is None and unpenalized is None:
        return Prior.of_roles(p, None)
    names = names_of(labels)
    zero = _read_mask("forbidden", forbidden, labels, p)
    free = _read_mask("unpenalized", unpenalized, labels, p)
    for row, col in np.argwhere(zero & free)[:1]:
        raise ValueError(
            f"the pair of {column_label(names, row)} and {column_label(names, col)} is both "
            "forbidden and unpenalized; remove it from one"
        )
    roles = np.full((p, p), PENALIZED, dtype=np.uint8)
    roles[zero], roles[free] = FORBIDDEN, UNPENALIZED
    return Prior.of_roles(p, roles)


def graph_prior(rows: Indices, cols: Indices, p: int) -> Prior:
    """Forbids all but these pairs."""
    roles = np.full((p, p), FORBIDDEN, dtype=np.uint8)
    roles[rows, cols] = roles[cols, rows] = PENALIZED
    return Prior(p, roles, len(rows), np.empty((0, 2), dtype=np.int32))


def _read_mask(argument: str, pairs: PairsLike, labels: Labels, p: int) -> NDArray[np.bool_]:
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
    if isinstance(pairs, Iterator) and not items:
        warn(f"{argument} is an iterator with no pairs left; to use one twice, make it a list")
    if _is_boolean(items):
        if np.shape(items) != (p, p):
            raise ValueError(f"{usage}, but has shape {np.shape(items)}")
        mask |= align_square(argument, np.asarray(items, dtype=np.bool_), pairs, labels)
    else:
        columns = _Columns(argument, labels, p)
        for pair in items:
            if isinstance(pair, str) or not hasattr(pair, "__len__") or len(pair) != 2:
                raise ValueError(
                    f"{usage} such as [(0, 1)]; for a matrix of 0 and 1 use .astype(bool)"
                )
            row, col = map(columns.index, pair)
            if row == col:
                raise ValueError(f"{argument} pairs {column_label(columns.names, row)} with itself")
            mask[row, col] = True
    np.fill_diagonal(mask, False)
    return mask | mask.T


def _is_boolean(items: Any) -> bool:
    try:
        array = np.asarray(items)
    except ValueError:  # ragged
        return False
    nullable = array.dtype.kind == "O" and all(isinstance(cell, bool) for cell in array.flat)
    return array.dtype.kind == "b" or (nullable and array.size > 0)


class _Columns:
    """Finds columns by position, for integers, or by label."""

    def __init__(self, argument: str, labels: Labels, p: int) -> None:
        self._argument, self._p, self.names = argument, p, names_of(labels)
        self._places = {name: place for place, name in enumerate(self.names or ())}
        self._counts = Counter(self.names or ())
        self._numbered: set[object] = {
            label
            for place, label in enumerate(labels or ())
            if isinstance(label, Integral) and label != place
        }

    def index(self, key: Any) -> int:
        if isinstance(key, Integral) and not isinstance(key, bool):
            return self._position(int(key))
        name = as_name(key)
        if not isinstance(key, str | tuple) and name not in self._counts:
            raise TypeError(f"{self._argument} must hold names or integers, not {key!r}")
        if self._counts[name] != 1:
            count = "several columns have" if self._counts[name] else "no column has"
            raise ValueError(f"{self._argument} names {name!r}, but {count} that name; use indices")
        return self._places[name]

    def _position(self, key: int) -> int:
        is_label = key in self._numbered
        advice = f"an integer is a position, so for the column labelled {key} write '{key}'"
        if not 0 <= key < self._p:
            outside = f"{self._argument} has index {key}, outside 0 to {self._p - 1}"
            raise ValueError(f"{outside}; {advice}" if is_label else outside)
        if is_label:
            self._numbered.clear()  # once is enough
            warn(f"{key} in {self._argument} means {column_label(self.names, key)}: {advice}")
        return key

"""Reading what the caller says about pairs: lists of them, masks, and matrices of factors."""

from collections import Counter
from collections.abc import Iterable, Iterator
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._support.diagnostics import warn
from .._support.types import Floats, Labels, Names, PairsLike, TableLike
from .containers import to_matrix
from .kinds import has_member
from .labels import align_square, as_name, column_label, names_of
from .stored_index import without_index


def pair_label(names: Names, row: int, col: int) -> str:
    return f"the pair of {column_label(names, row)} and {column_label(names, col)}"


def read_factors(given: TableLike, labels: Labels, p: int) -> Floats:
    """A private, exactly symmetric copy with a unit diagonal."""
    if (shape := np.shape(without_index(given))) != (p, p):
        raise ValueError(f"penalty_factors must be {p} x {p}, but has shape {shape}")
    values = to_matrix(given, "penalty_factors").values
    factors = np.array(align_square("penalty_factors", values, given, labels), order="C")
    np.fill_diagonal(factors, 1)
    names = names_of(labels)
    for row, col in np.argwhere(~(factors >= 0))[:1]:
        raise ValueError(
            f"penalty_factors must not be NaN or negative, but is {factors[row, col]:g} for "
            f"{pair_label(names, row, col)}"
        )
    mirrored = np.ascontiguousarray(factors.T)
    for row, col in np.argwhere(factors * (1 - 1e-6) > mirrored)[:1]:  # allows for float32
        raise ValueError(
            f"penalty_factors must be symmetric, but is both {factors[row, col]:g} and "
            f"{factors[col, row]:g} for {pair_label(names, row, col)}"
        )
    np.maximum(factors, mirrored, out=factors)
    return factors


def read_mask(argument: str, pairs: PairsLike, labels: Labels, p: int) -> NDArray[np.bool_]:
    """A symmetric mask with a false diagonal. A pair may be given on either side of that."""
    mask = np.zeros((p, p), dtype=np.bool_)
    if pairs is None:
        return mask
    usage = f"{argument} must be a {p} x {p} boolean matrix, or pairs of names or indices"
    is_table = has_member(pairs, "shape") and pairs.shape != ()
    if isinstance(pairs, str) or not (is_table or isinstance(pairs, Iterable)):
        raise TypeError(f"{usage}, not {pairs!r}")
    if has_member(pairs, "toarray"):
        pairs = pairs.toarray()
    items: Any = np.asarray(without_index(pairs)) if is_table else list(pairs)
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

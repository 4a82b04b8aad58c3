"""A numeric table, and labels that sort its rows into groups or subjects."""

from collections.abc import Mapping, Sequence, Set
from contextlib import suppress
from itertools import zip_longest
from operator import getitem
from typing import Any, NamedTuple

import numpy as np

from .._support.types import GroupLabel, Labels, Positions, TableLike
from .ambiguity import require_exact, require_unambiguous
from .beside import RawColumn, is_multi_index, is_name, read_beside, split_off, with_row_labels
from .cells import python_value
from .containers import LabelledMatrix, OwnTable, to_matrix
from .labels import plain_label
from .levels import Levels, levels_of


class Labelling(NamedTuple):
    labels: tuple[GroupLabel, ...]
    codes: Positions  # each row's place among them

    @property
    def codes_by_appearance(self) -> Positions:
        """Numbered by their first rows, on which no renaming has any effect."""
        return np.unique(self.codes, return_index=True)[1].argsort().argsort()[self.codes]


def read_labelled(X: TableLike, **given: Any) -> tuple[LabelledMatrix, dict[str, Labelling]]:
    """Each of `given` is a label for each row, or the name of a column."""
    table, row_labels = with_row_labels(X, "X")
    found = {}
    if named := {argument: name for argument, name in given.items() if is_name(name)}:
        if isinstance(X, OwnTable):
            raise ValueError(
                f"every column of an adjusted table is a variable, so {next(iter(named))} cannot "
                "name one; pass a label for each row"
            )
        table = table._replace(labels=table.labels or tuple(range(table.shape[1])))
        table, columns = split_off(table, X, named.values(), " and ".join(named))
        found = {name: _coded(name, each, None) for name, each in zip(named, columns, strict=True)}
    for argument in [each for each in given if each not in named]:
        found[argument] = _from_beside(argument, given[argument], row_labels, table.shape[0])
    matrix = to_matrix(X) if isinstance(X, OwnTable) else table.stacked()
    return matrix, found


def read_labels(column: RawColumn, what: str, rows: Positions | None = None) -> Labelling:
    """The one way to read a column of labels, or those rows of it. A missing one has the code -1.

    They are in the order of their categories if the caller chose one, and else sorted.
    """
    levels = levels_of(column.data, what)
    used, codes = np.unique(levels.codes[... if rows is None else rows], return_inverse=True)
    cells = [None if code < 0 else levels.values[code] for code in used.tolist()]
    labels, places = _labelling(cells, what, levels)
    return Labelling(labels, places[codes])


def _labelling(cells: Sequence[Any], what: str, source: Levels) -> Labelling:
    require_exact(cells, what)
    values = list(map(python_value, cells))
    for part in zip_longest(*(value for value in values if isinstance(value, tuple))):
        _labelling(part, what, source)  # for its errors
    names: list[str | None] = []
    distinct: dict[str, tuple[Any, GroupLabel]] = {}
    for value in values:
        name = str(label := plain_label(value))
        names.append(None if value is None else name)
        if value is not None and not (isinstance(value, str) and name in distinct):
            distinct[name] = value, label  # 1 stands for "1" too
    pairs = list(distinct.values())
    labels = tuple(label for _, label in (pairs if source.is_listed else _sorted(pairs)))
    require_unambiguous(labels, what, source.is_categorical)
    places: dict[str | None, int] = {str(label): place for place, label in enumerate(labels)}
    return Labelling(labels, np.array([places.get(name, -1) for name in names], dtype=np.intp))


def _sorted(pairs: list[tuple[Any, GroupLabel]]) -> list[tuple[Any, GroupLabel]]:
    """By value if those can be compared, and else the numbers first and the rest as text."""
    pairs = sorted(pairs, key=lambda pair: (isinstance(pair[1], str), pair[1]))
    with suppress(TypeError):
        return sorted(pairs, key=lambda pair: pair[0])
    return pairs


def _from_beside(argument: str, given: Any, row_labels: Labels, n: int) -> Labelling:
    if isinstance(given, Mapping | Set) or not hasattr(given, "__len__"):
        raise TypeError(
            f"{argument} must be a label for each row, or the name of a column, not {given!r:.40}"
        )
    columns, order = read_beside(given, row_labels, n, argument)
    if len(columns) == 1:
        return _coded(argument, columns[0], order)
    if not is_multi_index(given) and not (isinstance(given, Sequence) and type(given[0]) is tuple):
        raise ValueError(f"{argument} has {len(columns)} columns; give one label for each row")
    labels, codes = zip(*(_coded(argument, column, order) for column in columns), strict=True)
    used, crossed = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
    return Labelling(tuple(str(tuple(map(getitem, labels, row))) for row in used), crossed.ravel())


def _coded(argument: str, column: RawColumn, order: Positions | None) -> Labelling:
    found = read_labels(column, argument, order)
    if len(missing := np.flatnonzero(found.codes < 0)):
        raise ValueError(
            f"{argument} has {len(missing)} missing label(s), the first in row {missing[0]}; drop "
            "those rows from X, or label them"
        )
    return found

"""A numeric table, and labels that sort its rows into groups or subjects."""

from collections.abc import Mapping, Set
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._support.types import GroupLabel, Positions, TableLike
from .beside import RawColumn, is_name, read_beside, split_off, with_row_labels
from .containers import LabelledMatrix, OwnTable, to_matrix
from .labels import plain_label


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
        if isinstance(given[argument], Mapping | Set) or not hasattr(given[argument], "__len__"):
            raise TypeError(
                f"{argument} must be a label for each row, or the name of a column, not "
                f"{given[argument]!r:.40}"
            )
        columns, order = read_beside(given[argument], row_labels, table.shape[0], argument)
        if len(columns) != 1:
            raise ValueError(f"{argument} has {len(columns)} columns; give one label for each row")
        found[argument] = _coded(argument, columns[0], order)
    matrix = to_matrix(X) if isinstance(X, OwnTable) else table.stacked()
    return matrix, found


def read_labels(column: RawColumn, what: str) -> Labelling:
    """The one way to read a column of labels. A missing one has the code -1."""
    plain = [None if cell is None else plain_label(cell) for cell in column.cells()]
    present = {str(label): label for label in plain if label is not None}
    labels = _in_order(set(present.values()), column.data)
    places = {str(label): place for place, label in enumerate(labels)}
    codes = [-1 if label is None else places[str(label)] for label in plain]
    return Labelling(labels, np.array(codes, dtype=np.intp))


def _coded(argument: str, column: RawColumn, order: Positions | None) -> Labelling:
    labels, codes = read_labels(column, argument)
    codes = codes if order is None else codes[order]
    if len(missing := np.flatnonzero(codes < 0)):
        raise ValueError(
            f"{argument} has {len(missing)} missing label(s), the first in row {missing[0]}; drop "
            "those rows from X, or label them"
        )
    used, codes = np.unique(codes, return_inverse=True)
    return Labelling(tuple(labels[place] for place in used), codes)


def _in_order(labels: set[GroupLabel], column: Any) -> tuple[GroupLabel, ...]:
    """That of the column's categories if it has any, and else sorted, with numbers first."""
    with suppress(AttributeError, TypeError):
        return tuple(each for each in map(plain_label, column.dtype.categories) if each in labels)
    return tuple(sorted(labels, key=lambda label: (isinstance(label, str), label)))

"""The arguments of `transform`, matched to the columns and covariates that were adjusted."""

from typing import Any

import numpy as np

from .._input.beside import RawColumn
from .._input.labels import require_same_columns
from .._input.tables import check_new_rows
from .._support.types import Floats, Labels, Names, Positions, TableLike
from .reading import Covariate, read_arguments, read_covariate
from .terms import Formula


def read_new_rows(
    X: TableLike, covariates: Any, formula: Formula, names: Names, p: int
) -> tuple[Floats, Labels, list[Covariate], Positions]:
    """The values, the rows' labels, the covariates of the rows that are not empty, and those."""
    wanted = [term.name for term in formula.terms]
    if covariates is None and wanted and _made_up(wanted):
        raise ValueError("pass the covariates of these rows too, as covariates=...")
    # As a list, two names beside two rows would be a column.
    if covariates is None or (isinstance(covariates, list | tuple) and _are(covariates, wanted)):
        covariates = set(wanted) or None
    matrix, row_labels, columns, order = read_arguments(X, covariates)
    if matrix.values.shape[1] != p:
        raise ValueError(f"X has {matrix.values.shape[1]} variables, where {p} were adjusted")
    require_same_columns(matrix.labels, names, p)
    values = check_new_rows(matrix, allow_missing=True)
    if not len(rows := np.flatnonzero(~np.isnan(values).all(axis=1))):
        raise ValueError("every value of X is missing")
    known = [
        read_covariate(column, order, as_labels=bool(term.levels)).among(rows)
        for term, column in zip(formula.terms, _in_order(columns, wanted), strict=True)
    ]
    return values, row_labels, known, rows


def _are(given: Any, names: list[str]) -> bool:
    return all(isinstance(each, str) for each in given) and sorted(given) == sorted(names)


def _in_order(columns: list[RawColumn], wanted: list[str]) -> list[RawColumn]:
    """By name, and by position where either side has none."""
    found = [column.name for column in columns]
    if sorted(found) == sorted(wanted) and found != wanted:
        return [columns[found.index(name)] for name in wanted]
    if found != wanted and (len(found) != len(wanted) or not any(map(_made_up, (found, wanted)))):
        raise ValueError(f"the covariates are {found!r:.200}, where {wanted!r:.200} were taken out")
    return [column._replace(name=name) for column, name in zip(columns, wanted, strict=True)]


def _made_up(names: list[str]) -> bool:
    return names in (["covariate"], [f"covariate {place}" for place in range(len(names))])

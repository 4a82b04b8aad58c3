"""The arguments of `transform`, matched to the columns and covariates that were adjusted."""

from typing import Any

from .._input.beside import RawColumn
from .._input.labels import require_same_columns
from .._input.tables import check_new_rows
from .._support.types import Floats, Labels, Names, TableLike
from .reading import Covariate, read_arguments, read_covariate
from .terms import Term


def read_new_rows(
    X: TableLike, covariates: Any, terms: list[Term], names: Names, p: int
) -> tuple[Floats, Labels, list[Covariate]]:
    wanted = [term.name for term in terms]
    # As a list, two names beside two rows would be a column.
    if covariates is None or (isinstance(covariates, list | tuple) and _are(covariates, wanted)):
        covariates = set(wanted) or None
    matrix, row_labels, columns, order = read_arguments(X, covariates)
    if matrix.values.shape[1] != p:
        raise ValueError(f"X has {matrix.values.shape[1]} variables, where {p} were adjusted")
    require_same_columns(matrix.labels, names, p)
    known = [
        read_covariate(column, order, as_labels=bool(term.levels))
        for term, column in zip(terms, _in_order(columns, wanted), strict=True)
    ]
    return check_new_rows(matrix, allow_missing=True), row_labels, known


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

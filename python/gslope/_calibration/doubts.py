"""Warnings that a table does not suit the error rate that was asked of it."""

from typing import Any

from .. import _core
from .._input.labels import column_label
from .._likelihoods.model import TableModel
from .._penalty.shapes import worst_column_if_far
from .._results.fit import Fit
from .._support.diagnostics import warn
from .weights import first_tail


def warn_if_biased(model: TableModel[Any]) -> None:
    if message := model.bias():
        warn(message)


def warn_if_alpha_is_false(model: TableModel[Any], fit: Fit) -> None:
    options = model.solver.options
    if options.null != "normal" or not isinstance(options.penalty, str) or not fit._n_candidates:
        return
    tail = first_tail(model)
    if cause := model.formula_flaw(tail) or _far_from_normal(model, fit, tail):
        heavy = "" if model.resists_outliers else ", or for outlying rows use tslope"
        warn(
            f"{cause}, so the true error rate may be far from alpha; pass null='permutation'{heavy}"
        )


def warn_if_fdr_is_false(model: TableModel[Any], fit: Fit, fdr: float) -> None:
    if fit._n_candidates and (cause := _far_from_normal(model, fit, fdr / fit._n_candidates)):
        heavy = "" if model.resists_outliers else ", or for outlying rows pass model='tslope'"
        warn(f"{cause}, so the true rate may be far above fdr; transform them{heavy}")


def _far_from_normal(model: TableModel[Any], fit: Fit, tail: float) -> str | None:
    if (
        column := worst_column_if_far(
            _core.column_shapes(*model.scores(fit)), model.table.n_samples, tail
        )
    ) is None:
        return None
    return (
        f"the columns are far from normal, {column_label(model.names, column)} most of all (rare "
        "values, many zeros or long tails)"
    )

"""Warnings that a table does not suit the error rate that was asked of it."""

from typing import Any

import numpy as np

from .. import _core
from .._input.labels import column_label
from .._likelihoods.model import Scores, TableModel
from .._options import Options
from .._penalty.nulls import normal_null
from .._penalty.shapes import worst_column_if_far
from .._penalty.weights import Weights
from .._results.fit import Fit
from .._support.diagnostics import warn
from .._support.types import Floats
from .outlying import linking_row, rows_differ_in_spread
from .weights import first_tail, first_weight


def warn_if_biased(model: TableModel[Any]) -> None:
    if message := model.bias():
        warn(message)


def warn_if_alpha_is_false(model: TableModel[Any], fit: Fit, weights: Weights) -> None:
    options = model.solver.options
    if not isinstance(options.penalty, str) or not fit._n_candidates:
        return
    tail, scores = first_tail(model), model.scores(fit)
    shapes, threshold = _core.column_shapes(*scores), first_weight(model, weights)
    result = "so the true error rate may be far from alpha"
    if cause := _outlying_rows(model, scores, shapes, tail, threshold):
        warn(f"{cause}, {result} under any null; use tslope or correlation='spearman'")
    elif options.null == "normal" and (
        cause := model.formula_flaw(tail) or _odd_columns(model, shapes, tail)
    ):
        warn(f"{cause}, {result}; pass null='permutation'")


def warn_if_fdr_is_false(model: TableModel[Any], fit: Fit, fdr: float) -> None:
    if not fit._n_candidates:
        return
    tail, scores = fdr / fit._n_candidates, model.scores(fit)
    shapes, threshold = _core.column_shapes(*scores), normal_null(model.n_samples)(np.array(tail))
    result = "so the true rate may be far above fdr"
    if cause := _outlying_rows(model, scores, shapes, tail, float(threshold)):
        warn(f"{cause}, {result}; pass model='tslope'")
    elif cause := _odd_columns(model, shapes, tail):
        student = "" if model.resists_outliers else ", or for long tails pass model='tslope'"
        warn(f"{cause}, {result}; transform them{student}")


def warn_of_outlying_rows(model: TableModel[Any]) -> None:
    """For fits that promise no error rate, by the standard of the default one."""
    table, pairs = model.table, model.solver.prior.n_penalized
    if model.resists_outliers or not pairs:
        return
    tail = Options.alpha / pairs
    scores = Scores(table.values, np.nanmean(table.values, axis=0), model.deviations)
    threshold = float(normal_null(model.n_samples)(np.array(tail)))
    if cause := _outlying_rows(model, scores, _core.column_shapes(*scores), tail, threshold):
        warn(f"{cause}, so many edges may be false; use the Student model, as in tslope")


def _outlying_rows(
    model: TableModel[Any], scores: Scores, shapes: Floats, tail: float, threshold: float
) -> str | None:
    if model.resists_outliers:
        return None
    if found := linking_row(scores, shapes, threshold):
        row = model.table.place_of(found[0])
        return f"there are outlying rows: row {row} alone would link {found[1]} columns"
    if rows_differ_in_spread(scores, shapes, tail):
        return "there are outlying rows, which are large in most columns at once"
    return None


def _odd_columns(model: TableModel[Any], shapes: Floats, tail: float) -> str | None:
    if (column := worst_column_if_far(shapes, model.table.n_samples, tail)) is None:
        return None
    return (
        f"the columns are far from normal, {column_label(model.names, column)} most of all (rare "
        "values, many zeros or long tails)"
    )

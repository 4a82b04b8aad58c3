"""Warnings that a table does not suit the error rate that was asked of it."""

from dataclasses import dataclass
from functools import cached_property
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
from .resembling import resemblance_spoils
from .weights import first_tail, first_weight


def warn_if_biased(model: TableModel[Any]) -> None:
    if message := model.bias():
        warn(message)


def warn_if_alpha_is_false(model: TableModel[Any], fit: Fit, weights: Weights) -> None:
    options = model.solver.options
    if not isinstance(options.penalty, str) or not fit._n_candidates:
        return
    scrutiny = _Scrutiny(model, model.scores(fit), first_tail(model))
    result = "so the true error rate may be far from alpha"
    if cause := scrutiny.outlying_rows(first_weight(model, weights)):
        warn(f"{cause}, {result} under any null; use tslope or correlation='spearman'")
    elif options.null == "normal" and (
        cause := model.formula_flaw(scrutiny.tail) or scrutiny.odd_columns()
    ):
        warn(f"{cause}, {result}; pass null='permutation'")


def warn_if_fdr_is_false(model: TableModel[Any], fit: Fit, fdr: float) -> None:
    if not fit._n_candidates:
        return
    warn_if_rows_resemble(model, tail := fdr / fit._n_candidates)
    if model.solver.options.uses_ranks:  # their evidence holds for columns of any shape
        return
    scrutiny = _Scrutiny(model, model.scores(fit), tail)
    result = "so the true rate may be far above fdr"
    if cause := scrutiny.outlying_rows():
        warn(f"{cause}, {result}; pass model='tslope'")
    elif cause := scrutiny.odd_columns():
        ranks = "pass correlation='spearman'"
        if model.resists_outliers:
            warn(f"{cause}, {result}; {ranks} in place of model='tslope'")
        else:
            warn(f"{cause}, {result}; {ranks}, or for long tails model='tslope'")


def warn_if_rows_resemble(model: TableModel[Any], tail: float | None = None) -> None:
    """By default at the tail of the penalty's first weight."""
    options, table, pairs = model.solver.options, model.table, model.solver.prior.n_penalized
    if options.null == "phase" or not options.uses_null or not pairs:
        return
    if tail is None:
        tail = first_tail(model) if isinstance(options.penalty, str) else Options.alpha / pairs
    if resemblance_spoils(table.values, min(model.n_samples, table.worth) / table.n_samples, tail):
        series = "interpolate the gaps and " * table.has_gaps + "pass null='phase'"
        series += " in place of n_samples" * (options.n_samples is not None)
        ties = ", and for ratings then leave out correlation" * options.uses_ranks
        warn(
            "neighbouring rows resemble each other, so the true error rate may be far above the "
            f"one asked for. For a time series, {series}. If the rows are sorted by group, use "
            f"adjust(X, covariates=groups) with the groups as text{ties}. Rows that are only "
            "sorted by their own values do no harm"
        )


def warn_of_outlying_rows(model: TableModel[Any]) -> None:
    """For fits that promise no error rate, by the standard of the default one."""
    table, pairs = model.table, model.solver.prior.n_penalized
    if model.resists_outliers or not pairs:
        return
    scores = Scores(table.values, np.nanmean(table.values, axis=0), model.deviations)
    if cause := _Scrutiny(model, scores, Options.alpha / pairs).outlying_rows():
        warn(f"{cause}, so many edges may be false; use the Student model, as in tslope")


@dataclass(frozen=True)
class _Scrutiny:
    """Causes for which an independent pair would pass far more often than `tail`."""

    model: TableModel[Any]
    scores: Scores
    tail: float

    def outlying_rows(self, threshold: float | None = None) -> str | None:
        """`threshold` is the correlation that passes, by default that of normal rows."""
        if self.model.resists_outliers:
            return None
        if threshold is None:
            threshold = float(normal_null(self.model.n_samples)(np.array(self.tail)))
        if found := linking_row(self.scores, self._shapes, threshold):
            row = self.model.table.place_of(found[0])
            return f"there are outlying rows: row {row} alone would link {found[1]} columns"
        if rows_differ_in_spread(self.scores, self._shapes, self.tail):
            return "there are outlying rows, which are large in most columns at once"
        return None

    def odd_columns(self) -> str | None:
        column = worst_column_if_far(self._shapes, self.model.table.n_samples, self.tail)
        if column is None:
            return None
        return (
            f"the columns are far from normal, {column_label(self.model.names, column)} most of "
            "all (rare values, many zeros or long tails)"
        )

    @cached_property
    def _shapes(self) -> Floats:
        return _core.column_shapes(*self.scores)

"""Second looks at a selected graph: estimating it without shrinkage, and testing its edges."""

from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from .. import _core
from .._input.labels import column_label, require_same_columns
from .._input.prior import graph_prior
from .._input.tables import Table, read_table
from .._models.gaussian import GaussianModel
from .._models.model import Model
from .._models.options import Options
from .._models.setup import build_model
from .._models.solver import NoSolutionError
from .._models.student import StudentModel
from .._penalty.sequences import explicit_weights
from .._results.fit import Fit, TslopeFit, check_fit
from .._results.likelihood import squared_distances
from .._support.checks import check_number
from .._support.diagnostics import warn_if_given
from .._support.types import Floats, Indices, TableLike
from .edge_tests import benjamini_hochberg, edge_p_values

_Fit = TypeVar("_Fit", bound=Fit)
_EM_OPTIONS = ("em_tol", "em_max_iter")


def refit(
    fit: _Fit,
    X: TableLike,
    *,
    solver: str = "auto",
    tol: float = 1e-8,
    max_iter: int | None = None,
    em_tol: float = 1e-4,
    em_max_iter: int = 200,
    nan_policy: str = "raise",
) -> _Fit:
    """The maximum-likelihood estimate on the graph of `fit`, without shrinkage.

    The model is that of `fit`, with its `nu` or its rank correlation. `X` is the table it was
    fitted to, or new rows of the same columns. Raises ValueError if the graph is too dense for the
    rows to determine an estimate. The options are those of `gslope` and `tslope`.
    """
    _, model = _model_of(fit, X, Options.among(locals()))
    _, rows, cols, _ = fit._solution
    return _fit_graph(model, fit, rows, cols)


def prune(
    fit: _Fit,
    X: TableLike,
    alpha: float = 0.05,
    *,
    solver: str = "auto",
    tol: float = 1e-8,
    max_iter: int | None = None,
    em_tol: float = 1e-4,
    em_max_iter: int = 200,
    nan_policy: str = "raise",
) -> _Fit:
    """Drop the edges of `fit` that fail a test, and `refit` the rest.

    Each edge is tested in the regression of each of its nodes on that node's neighbours. The
    smaller p-value must pass Benjamini-Hochberg at the error rate `alpha`, over all pairs that
    `fit` penalized. Unpenalized edges stay. This aims at the false discovery rate over all edges.
    Its control is empirical, and with weak signal it drops most true edges too.
    """
    alpha = check_number("alpha", alpha, above=0, below=1)
    table, model = _model_of(fit, X, Options.among(locals()))
    (_, rows, cols, _), p = fit._solution, table.n_features
    p_values = edge_p_values(*_correlation_and_rows(model, fit, table), rows, cols)
    kept = np.isin(rows * p + cols, fit._unpenalized[:, 0] * p + fit._unpenalized[:, 1])
    for edge in np.flatnonzero(np.isnan(p_values) & ~kept)[:1]:
        raise ValueError(
            f"the edge between {column_label(table.names, rows[edge])} and "
            f"{column_label(table.names, cols[edge])} cannot be tested: each is collinear with its "
            "neighbours, or has more of them than the rows allow; drop a redundant column, or "
            "start from a sparser fit"
        )
    kept[~kept] = benjamini_hochberg(p_values[~kept], fit._n_candidates, alpha)
    return _fit_graph(model, fit, rows[kept], cols[kept])


def _read(fit: Fit, X: TableLike, nan_policy: str) -> Table:
    table = read_table(X, nan_policy)
    names = check_fit("fit", fit, table.n_features).feature_names
    require_same_columns(table.labels, names, table.n_features)
    return replace(table, labels=names or table.labels)


def _model_of(fit: Fit, X: TableLike, options: Options) -> tuple[Table, Model[Any]]:
    table = _read(fit, X, options.nan_policy)
    if isinstance(fit, TslopeFit):
        options = replace(options, model="tslope", nu=fit.nu)
    else:
        em = {name: (getattr(options, name), getattr(Options, name)) for name in _EM_OPTIONS}
        warn_if_given("on a Gaussian fit", **em)
        options = replace(options, correlation=fit._correlation)
    if fit._row_share != 1:
        options = replace(options, n_samples=round(fit._row_share * table.n_samples, 9))
    _, rows, cols, _ = fit._solution
    return table, build_model(table, options, graph_prior(rows, cols, table.n_features))


def _correlation_and_rows(model: Model[Any], fit: Fit, table: Table) -> tuple[Floats, float]:
    """The model's correlation matrix, and how many normal rows it is worth."""
    n, p = model.n_samples, table.n_features
    if isinstance(model, GaussianModel):
        return model.sample.correlation, n
    assert isinstance(fit, TslopeFit)
    weights = 1 / (fit.nu + squared_distances(fit, table.values))
    correlation = np.empty((p, p), order="F")
    _core.weighted_correlation(table.values, fit.location, fit._scale, weights, True, correlation)
    return correlation, n * (fit.nu + p) / (fit.nu + p + 2)


def _fit_graph(model: Model[Any], fit: _Fit, rows: Indices, cols: Indices) -> _Fit:
    prior = graph_prior(rows, cols, len(fit.location))
    model = replace(model, solver=replace(model.solver, prior=prior))
    if isinstance(model, StudentModel):
        model = replace(model, may_hold_location=False)
    try:
        result, _ = model.fit(explicit_weights("penalty", 0.0, len(rows)))
    except NoSolutionError:
        raise ValueError(
            f"no maximum-likelihood estimate exists on this graph: {model.n_samples} rows do "
            f"not determine its {len(rows)} edges, or neighbouring columns are collinear; "
            "start from a sparser fit, add rows, or drop a redundant column"
        ) from None
    return cast(
        _Fit, replace(result, _unpenalized=fit._unpenalized, _n_candidates=fit._n_candidates)
    )

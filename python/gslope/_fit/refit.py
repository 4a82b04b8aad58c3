"""`refit` and `prune`: estimating a selected graph without shrinkage, and testing its edges."""

from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from .._diagnose import sentences
from .._diagnose.diagnose import diagnose, treat_again
from .._input.labels import column_label, require_same_columns
from .._models.model import Model, TableModel
from .._options import Options
from .._results.fit import Fit, TslopeFit, check_fit
from .._results.saved import internals, with_internals
from .._solving.solver import NoSolutionError
from .._stats.multiple_testing import benjamini_hochberg
from .._stats.regression import edge_p_values
from .._support.checks import check_rate
from .._support.types import Indices, TableLike
from .._tables.prior import Prior
from .._tables.reading import read_table
from .._tables.residuals import NOT_ADJUSTED
from .._tables.table import Table
from .setup import model_with_prior, warn_if_no_em

_Fit = TypeVar("_Fit", bound=Fit)


def refit(
    fit: _Fit,
    X: TableLike,
    *,
    solver: str = "auto",
    tol: float = 1e-8,
    max_iter: int | None = None,
    em_tol: float = 1e-4,
    em_max_iter: int = 200,
    nan_policy: str = "keep",
) -> _Fit:
    """The maximum-likelihood estimate on the graph of `fit`, without shrinkage.

    The model is that of `fit`, with its treatment, and its `nu` or its rank correlation. `X` is the
    table it was fitted to, or new rows of the same columns. Raises ValueError if the graph is too
    dense for the rows to determine an estimate. The options are those of `gslope` and `tslope`.
    If `fit` is that of a discovery with drawn ties or Student weights, X is treated as for a fit.
    """
    return _refit_on(fit, X, None, locals())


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
    nan_policy: str = "keep",
) -> _Fit:
    """Drop the edges of `fit` that fail a test, and `refit` the rest.

    Each edge is tested in the regression of each of its nodes on that node's neighbours. The
    smaller p-value must pass Benjamini-Hochberg at the error rate `alpha`, over all pairs that
    `fit` penalized. Unpenalized edges stay. This aims at the false discovery rate over all edges.
    Its control is empirical, and with weak signal it drops most true edges too. `discover` has the
    same aim and much more power.
    """
    alpha = check_rate("alpha", alpha)
    return _refit_on(fit, X, alpha, locals())


def _refit_on(fit: _Fit, X: TableLike, alpha: float | None, arguments: dict[str, Any]) -> _Fit:
    result, call = fit_again(fit, *_treat_as(fit, X, arguments), alpha), internals(fit).call
    if call is None or internals(result.treatment).checksum != internals(fit.treatment).checksum:
        return result
    return with_internals(result, call=call._replace(refits=(*call.refits, alpha)))


def fit_again(fit: _Fit, table: Table, options: Options, alpha: float | None) -> _Fit:
    """The unpenalized fit of a treated table, on all edges of `fit` or on those that pass."""
    if isinstance(fit, TslopeFit):
        options = replace(options, model="tslope", nu=fit.nu)
    model = model_with_prior(table, options, Prior.of(table.n_features), 0)
    _, rows, cols, _ = internals(fit).solution
    kept = slice(None) if alpha is None else _passing_edges(model, fit, alpha)
    return _fit_graph(model, fit, rows[kept], cols[kept])


def _passing_edges(model: TableModel[Any], fit: Fit, alpha: float) -> NDArray[np.bool_]:
    table = model.table
    details, p = internals(fit), table.n_features
    _, rows, cols, _ = details.solution
    if details.null != "normal":
        raise ValueError(
            f"prune's tests need independent, roughly normal rows, but this fit has null="
            f"{details.null!r}; use refit, or start from a fit that leaves null out"
        )
    sizes = model.pair_sample_sizes(fit, rows, cols)
    # Values imputed under a shrunken fit would make indirect links look direct.
    basis = _fit_graph(model, fit, rows, cols) if model.imputes else fit
    p_values = edge_p_values(model.correlation_at(basis), sizes, rows, cols)
    kept = np.isin(rows * p + cols, details.unpenalized[:, 0] * p + details.unpenalized[:, 1])
    for edge in np.flatnonzero(np.isnan(p_values) & ~kept)[:1]:
        raise ValueError(
            f"the edge between {column_label(table.names, rows[edge])} and "
            f"{column_label(table.names, cols[edge])} cannot be tested: each is collinear with its "
            "neighbours, or has more of them than the rows allow; drop a redundant column, or "
            "start from a sparser fit"
        )
    kept[~kept] = benjamini_hochberg(p_values[~kept], details.n_candidates) <= alpha
    return kept


def _treat_as(fit: Fit, X: TableLike, arguments: dict[str, Any]) -> tuple[Table, Options]:
    """X under the treatment of `fit`, and options like those of `fit`."""
    checked = Options(nan_policy=arguments["nan_policy"])
    table = read_table(X, checked.nan_policy)
    names = check_fit("fit", fit, table.n_features).feature_names
    require_same_columns(table.labels, names, table.n_features)
    details, treatment = internals(fit), fit.treatment
    if details.is_adjusted and not table.is_adjusted:
        raise ValueError(NOT_ADJUSTED)
    table = replace(table, labels=names or table.labels)
    student = {"model": "tslope", "nu": fit.nu} if isinstance(fit, TslopeFit) else {}
    options = Options.from_arguments(arguments, correlation=details.correlation, **student)
    warn_if_no_em(table, options)
    if internals(treatment).has_subjects:
        raise ValueError(
            "this fit describes a population of subjects, whom X does not mark; call discover with "
            "the subjects of the new rows"
        )
    if internals(treatment).is_of_copula and (treatment.drawn or treatment.nu):
        return _diagnose_again(table, options, fit)
    return treat_again(table, options, treatment, details.row_share)


def _diagnose_again(table: Table, options: Options, fit: Fit) -> tuple[Table, Options]:
    """A fit cannot draw ties or weight ranks as the discovery did, so it needs its own treatment.

    Its effective sample size must not exceed the discovery's.
    """
    most = internals(fit).row_share * table.effective_size
    if fit.treatment.transformed and not options.uses_ranks:
        options = replace(options, correlation="auto")
    table, options = diagnose(table, replace(options, null="auto"))
    if (treatment := options.treatment) and treatment.n_samples > most + 1:
        text = f"{treatment.text}\n{sentences.of_capped_sample_size(most)}"
        treatment = replace(treatment, n_samples=most, text=text)
        options = replace(options, n_samples=most, treatment=treatment)
    return table, options


def _fit_graph(model: Model[Any], fit: _Fit, rows: Indices, cols: Indices) -> _Fit:
    try:
        result = model.on_graph(rows, cols).fit_constant(0.0)
    except NoSolutionError:
        raise ValueError(
            f"no maximum-likelihood estimate exists on this graph: {model.n_samples:g} rows do "
            f"not determine its {len(rows)} edges, or neighbouring columns are collinear; "
            "start from a sparser fit, add rows, or drop a redundant column"
        ) from None
    inherited = ("unpenalized", "n_candidates", "null")
    details = {name: getattr(internals(fit), name) for name in inherited}
    return cast(_Fit, with_internals(result, **details))

"""Second looks at a selected graph: estimating it without shrinkage, and testing its edges."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeVar, cast

import numpy as np

from . import _core
from ._checks import check_number
from ._conversion import column_label
from ._edge_tests import benjamini_hochberg, edge_p_values
from ._em import StudentEM, check_em_options
from ._fit import Fit, TslopeFit
from ._prior import graph_prior
from ._sample import Sample
from ._sequences import explicit_weights
from ._solver import NoSolutionError, Session, SolverOptions, check_fit, check_solver_options
from ._tables import Table, read_table
from ._types import Floats, Indices, TableLike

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
    nan_policy: str = "raise",
) -> _Fit:
    """The maximum-likelihood estimate on the graph of `fit`, without shrinkage.

    The model is that of `fit`, with its `nu` or its rank correlation. `X` is the table it was
    fitted to, or new rows of the same columns. Raises ValueError if the graph is too dense for the
    rows to determine an estimate. The options are those of `gslope` and `tslope`.
    """
    options, table = check_solver_options(solver, tol, max_iter), _read(fit, X, nan_policy)
    _, rows, cols, _ = fit._solution
    return _Model(fit, table).fit_graph(rows, cols, options, em_tol, em_max_iter)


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
    options, table = check_solver_options(solver, tol, max_iter), _read(fit, X, nan_policy)
    alpha, p = check_number("alpha", alpha, above=0, below=1), table.n_features
    _, rows, cols, _ = fit._solution
    model = _Model(fit, table)
    p_values = edge_p_values(*model.correlation_and_rows(), rows, cols)
    kept = np.isin(rows * p + cols, fit._unpenalized[:, 0] * p + fit._unpenalized[:, 1])
    for edge in np.flatnonzero(np.isnan(p_values) & ~kept)[:1]:
        raise ValueError(
            f"the edge between {column_label(table.names, rows[edge])} and "
            f"{column_label(table.names, cols[edge])} cannot be tested: each is collinear with its "
            "neighbours, or has more of them than the rows allow; drop a redundant column, or "
            "start from a sparser fit"
        )
    kept[~kept] = benjamini_hochberg(p_values[~kept], fit._n_candidates, alpha)
    return model.fit_graph(rows[kept], cols[kept], options, em_tol, em_max_iter)


def _read(fit: Fit, X: TableLike, nan_policy: str) -> Table:
    table = read_table(X, nan_policy)
    names = check_fit("fit", fit, table.n_features).feature_names
    for expected, found in zip(names or (), table.names or (), strict=False):
        if expected != found:
            raise ValueError(
                f"X has column {found!r} where the fit has {expected!r}; pass the same columns in "
                "the same order"
            )
    return replace(table, names=table.names or names)


@dataclass(frozen=True)
class _Model(Generic[_Fit]):
    """The model of a fit, on a table."""

    fit: _Fit
    table: Table

    @cached_property
    def _sample(self) -> Sample:
        return Sample.of_table(self.table, self.fit._correlation)

    def correlation_and_rows(self) -> tuple[Floats, float]:
        """The model's correlation matrix, and how many normal rows it is worth."""
        fit, (n, p) = self.fit, self.table.values.shape
        if not isinstance(fit, TslopeFit):
            return self._sample.correlation, n
        columns = (self.table.values, fit.location, fit._scale)
        weights = 1 / (fit.nu + fit._solution.squared_distances(*columns, np.zeros(p), np.ones(p)))
        correlation = np.empty((p, p), order="F")
        _core.weighted_correlation(*columns, weights, True, correlation)
        return correlation, n * (fit.nu + p) / (fit.nu + p + 2)

    def fit_graph(
        self, rows: Indices, cols: Indices, options: SolverOptions, em_tol: float, em_max_iter: int
    ) -> _Fit:
        fit, table = self.fit, self.table
        session = Session(table.n_features, options, graph_prior(rows, cols, table.n_features))
        zero = explicit_weights("penalty", 0.0, len(rows))
        result: Fit
        try:
            if isinstance(fit, TslopeFit):
                em_options = replace(
                    check_em_options(fit.nu, em_tol, em_max_iter), may_hold_location=False
                )
                result = StudentEM(table, session, em_options).fit(zero)
            else:
                result = self._sample.fit(session, zero)
        except NoSolutionError:
            raise ValueError(
                f"no maximum-likelihood estimate exists on this graph: {table.n_samples} rows do "
                f"not determine its {len(rows)} edges, or neighbouring columns are collinear; "
                "start from a sparser fit, add rows, or drop a redundant column"
            ) from None
        return cast(
            _Fit, replace(result, _unpenalized=fit._unpenalized, _n_candidates=fit._n_candidates)
        )

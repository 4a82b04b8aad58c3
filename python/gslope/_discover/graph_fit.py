"""The maximum-likelihood fit on a discovered graph."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._copula.sampling import Sampled
from .._fit.setup import model_with_prior, warn_if_no_em
from .._models.model import CovarianceModel, Model, Sample
from .._options import Options
from .._results.fit import Fit, TslopeFit, as_student_fit
from .._results.likelihood import squared_distances
from .._results.saved import internals, with_internals
from .._solving.forms import DenseNeed, dense_budget, fit_sparse_first, graph_solver
from .._solving.solver import NoSolutionError, Solver
from .._stats.gram import Gram
from .._stats.missingness import corrected_margins
from .._stats.robust import in_units
from .._stats.row_weights import student_weights
from .._support.memory import Memory
from .._support.messages import warn
from .._support.types import Floats, Indices
from .._tables.prior import Prior
from .._tables.table import Table

_FALLBACK_PENALTIES = (1e-4, 1e-3, 1e-2, 1e-1)  # tried in turn, so that the fit is shrunk least
_FAR_REACHING = DenseNeed("a graph whose correlations reach as far as these", "use fewer variables")


class Graph(NamedTuple):
    rows: Indices
    cols: Indices
    has_duplicates: bool  # whether an edge joins two columns that are copies of each other


def fit_table_on_graph(
    original: Table,
    sampled: Sampled,
    correlation: Gram,
    prior: Prior,
    given: Options,
    graph: Graph,
) -> Fit:
    """Fit the latent correlations, with the data's means and variances unless ranks were asked for.

    If the model describes the untransformed values, this is the fit that `refit` gives.
    """
    treatment, table, p = sampled.treatment, sampled.table, original.n_features
    n, nu = treatment.n_samples, treatment.nu
    options = replace(
        given,
        model="tslope" if given.model == "tslope" else "gslope",
        correlation=given.correlation if given.uses_ranks else "pearson",
        null="normal",
        nu=nu or Options.nu,
        n_samples=n,
        treatment=treatment,
    )
    has_all_rows = nu is None and table.has_missing and table.n_samples == original.n_samples
    is_untransformed = not (treatment.transformed or internals(treatment).has_subjects)
    if is_untransformed and (given.model == "tslope" or has_all_rows):
        return fit_on_graph(model_with_prior(table, options, prior, 0), graph)
    if nu is None:
        warn_if_no_em(replace(table, has_missing=False), options)
    location, deviations = (np.zeros(p), np.ones(p)) if given.uses_ranks else _moments(original)

    def fit_by(solver: Solver) -> Fit:
        sample = Sample(solver.sample_of(correlation), deviations, location)
        model = CovarianceModel(solver, table.names, n, n / table.effective_size, sample)
        return _least_penalized(model, model, graph)

    def dense() -> Solver:
        budget = dense_budget(p, 0, _FAR_REACHING, Memory())
        return Solver(options, prior.only(graph.rows, graph.cols), budget)

    fit = fit_sparse_first(fit_by, graph_solver(options, prior, graph.rows, graph.cols), dense)
    fit = with_internals(fit, is_adjusted=original.is_adjusted)
    return _as_student(fit, table, nu) if nu and given.model == "tslope" else fit


def fit_on_graph(model: Model[Any], graph: Graph) -> Fit:
    exact = model.on_graph(graph.rows, graph.cols)
    # Unlike a maximum-likelihood fit, a penalized one may hold the Student location fixed.
    return _least_penalized(exact, model.with_prior(exact.solver.prior), graph)


def _least_penalized(exact: Model[Any], relaxed: Model[Any], graph: Graph) -> Fit:
    """The maximum-likelihood fit, or one with a small penalty if that does not exist."""
    if not graph.has_duplicates:
        with suppress(NoSolutionError):
            return exact.fit_constant(0.0)
    for penalty in _FALLBACK_PENALTIES:
        try:
            fit = relaxed.fit_constant(penalty)
            break
        except NoSolutionError:
            if penalty == _FALLBACK_PENALTIES[-1]:
                raise
    warn(
        "no maximum-likelihood estimate can be computed on the discovered graph, as the rows are "
        f"too few or columns are collinear, so the fit has a penalty of {penalty:g}"
    )
    return fit


def _moments(table: Table) -> tuple[Floats, Floats]:
    """Means and standard deviations, corrected for missingness that depends on other columns."""
    mean, deviation = table.mean_and_deviation()
    if not table.has_missing:
        return mean, deviation
    cells = in_units(table.values, mean, deviation)
    shift, stretch = corrected_margins(cells, np.ones(table.n_samples))[:2]
    return mean + shift * deviation, stretch * deviation


def _as_student(fit: Fit, scored: Table, nu: float) -> TslopeFit:
    """A Student fit with the same covariance, and each row's weight under it."""
    median, unit, _ = scored.robust
    in_scores = with_internals(replace(fit, location=median), scale=unit)
    weights = student_weights(squared_distances(in_scores, scored.values), scored.cells_per_row, nu)
    dispersed = with_internals(fit, scale=internals(fit).scale * np.sqrt(1 - 2 / nu))
    return as_student_fit(dispersed, scored.in_usable_rows(weights / weights.mean()), nu)

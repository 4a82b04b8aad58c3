"""The maximum-likelihood fit on a discovered graph."""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._copula.sampling import Sampled
from .._diagnosis.columns import moments_of
from .._fitting.setup import build_model, warn_if_no_em
from .._input.prior import Prior
from .._input.robust import in_units
from .._input.tables import Table
from .._likelihoods.em.tails import student_weights
from .._likelihoods.gaussian import CovarianceModel, Sample
from .._likelihoods.model import Model
from .._likelihoods.selection_bias import margins_of
from .._options import Options
from .._penalty.weights import explicit_weights
from .._results.fit import Fit, TslopeFit
from .._results.likelihood import squared_distances
from .._solving.solver import NoSolutionError, Solver
from .._support.diagnostics import warn
from .._support.types import Floats, Indices

_SHRINKAGES = (1e-4, 1e-3, 1e-2, 1e-1)  # tried in turn, so that the fit is shrunk least


class Graph(NamedTuple):
    rows: Indices
    cols: Indices
    has_duplicates: bool


def fit_of_table(
    original: Table,
    sampled: Sampled,
    correlation: Floats,
    prior: Prior,
    given: Options,
    graph: Graph,
) -> Fit:
    """To the latent correlations, with the data's means and variances unless ranks were asked for.

    Where the model is that of the values themselves, it is the fit that `refit` gives.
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
    has_all_rows = nu is None and table.has_gaps and table.n_samples == original.n_samples
    is_own = not (treatment.transformed or treatment._has_subjects)
    if is_own and (given.model == "tslope" or has_all_rows):
        return fit_on_graph(build_model(table, options, prior, 0), graph)
    if nu is None:
        warn_if_no_em(replace(table, has_gaps=False), options)
    location, deviations = (np.zeros(p), np.ones(p)) if given.uses_ranks else _moments(original)
    sample = Sample(np.asfortranarray(correlation), deviations, location)
    model = CovarianceModel(Solver(options, prior, np.inf), table.names, n, n / table.worth, sample)
    fit = replace(fit_on_graph(model, graph), _is_adjusted=original.design is not None)
    return _as_student(fit, table, nu) if nu and given.model == "tslope" else fit


def _moments(table: Table) -> tuple[Floats, Floats]:
    """Those of all rows, also where the gaps depend on other columns."""
    mean, deviation = moments_of(table)
    if not table.has_gaps:
        return mean, deviation
    cells = in_units(table.values, mean, deviation)
    shift, stretch = margins_of(cells, np.ones(table.n_samples))[:2]
    return mean + shift * deviation, stretch * deviation


def _as_student(fit: Fit, scored: Table, nu: float) -> TslopeFit:
    """The same covariance, with each row's weight under it."""
    of_scores = replace(fit, location=scored.robust.median, _scale=scored.robust.unit)
    cells = np.count_nonzero(~np.isnan(scored.values), axis=1).astype(np.float64)
    own = student_weights(squared_distances(of_scores, scored.values), cells, nu)
    weights = np.zeros(len(own if scored.kept is None else scored.kept))
    weights[slice(None) if scored.kept is None else scored.kept] = (
        own[scored.row_places.argsort()] / own.mean()
    )
    return TslopeFit(
        **vars(replace(fit, _scale=fit._scale * np.sqrt(1 - 2 / nu))), weights=weights, nu=nu
    )


def fit_on_graph(model: Model[Any], graph: Graph) -> Fit:
    rows, cols, has_duplicates = graph
    if not has_duplicates:
        with suppress(NoSolutionError):
            return model.on_graph(rows, cols).fit(explicit_weights("penalty", 0.0, len(rows)))[0]
    # Unlike a maximum-likelihood fit, this one may hold the Student location.
    relaxed = model.knowing(model.solver.prior.only(rows, cols))
    for shrinkage in _SHRINKAGES:
        try:
            fit, _ = relaxed.fit(explicit_weights("penalty", shrinkage, len(rows)))
            break
        except NoSolutionError:
            if shrinkage == _SHRINKAGES[-1]:
                raise
    warn(
        "no maximum-likelihood estimate can be computed on the discovered graph, as the rows are "
        f"too few or columns are collinear, so the fit has a penalty of {shrinkage:g}"
    )
    return fit

"""Edges with a false discovery rate over all of them."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._diagnosis.untreated import warn_if_untreated
from .._evidence.weighing import Evidence, weigh_evidence
from .._fitting.estimators import gslope, gslope_from_covariance, tslope
from .._fitting.setup import covariance_model, model_of, table_for
from .._input.prior import PENALIZED, UNPENALIZED, Prior
from .._likelihoods.model import Model
from .._options import Options
from .._penalty.weights import explicit_weights
from .._results.discovery import Discovery
from .._results.fit import Fit
from .._solving.forms import Need
from .._solving.solver import NoSolutionError
from .._support.checks import check_keywords, check_number
from .._support.diagnostics import warn
from .._support.memory import Memory
from .._support.types import Floats, Indices, TableLike

_OF_THE_PENALTY = ("alpha", "penalty", "standardize", "adaptive", "warm_start")
_SHRINKAGES = (1e-4, 1e-3, 1e-2, 1e-1)  # tried in turn, so that the fit is shrunk least
_DUPLICATE = 1 - 1e-6  # a correlation beyond which rounding keeps a fit from being certified
# With fewer rows, and a lower mean probability of the true edges, dense clusters exceed the rate.
_FEW_ROWS, _RESOLVED = 150, 0.6


def discover(
    X: TableLike, *, fdr: float = 0.05, model: str = "gslope", **options: Any
) -> Discovery:
    """Find the edges that can be trusted, with a probability and an interval for each.

    The discoveries are the most pairs whose mean probability of being no edge is at most `fdr`.
    The probabilities are empirical Bayes, so that control is shown by simulation, not proved.
    Near-duplicate columns, and totals beside their items, are set aside with a warning.

    Parameters
    ----------
    X : array, data frame, or another kind of table
        One row for each observation and one column for each variable. Never changed.
    fdr : float
        The expected share of false edges among all that are found.
    model : {"gslope", "tslope"}
        Normal rows, or Student ones.
    **options
        Those of `gslope` or `tslope` that do not describe the penalty. Unpenalized pairs count as
        known edges, and are left out of the rate. The table is not treated as a fit's is, so these
        two suit the evidence to it:

        correlation="spearman" or "kendall"
            For ratings, binary items, counts or many zeros. Either gives the network of the latent
            normal variables, as polychoric correlations do.
        null="phase"
            For time series.

        Tied and missing values are drawn, under `random_state`, until two chains agree. Values must
        be missing at random, given the observed ones.
    """
    fdr = check_number("fdr", fdr, above=0, below=1)
    if model == "tslope" and options.get("correlation", "pearson") != "pearson":
        raise TypeError(
            "discover() takes no correlation with model='tslope', whose weights need the values "
            "themselves; ranks resist outliers too, so use one of the two"
        )
    _check_names("discover", options, tslope if model == "tslope" else gslope, model)
    checked = Options.among(options, model=model)
    checked.refuse_auto("discover")
    if checked.null == "permutation":
        raise ValueError(
            "discover shuffles nothing, so leave out null='permutation'; for counts, rare values "
            "or many zeros pass correlation='spearman'"
        )
    table, checked = table_for(X, checked)
    found = _discover(model_of(table, checked, 0, Need("discover"), Memory()), fdr)
    if found.fit._n_candidates:
        warn_if_untreated(table, checked, fdr / found.fit._n_candidates)
    return found


def discover_from_covariance(
    S: TableLike, n_samples: float, *, fdr: float = 0.05, **options: Any
) -> Discovery:
    """`discover` from the covariance or correlation matrix of `n_samples` normal rows.

    S must be positive semidefinite, and Pearson's: polychoric, rank or pairwise correlations are
    noisier than their rows suggest, so `fdr` would not hold. The options are those of
    `gslope_from_covariance` that do not describe the penalty.
    """
    fdr = check_number("fdr", fdr, above=0, below=1)
    _check_names(name := "discover_from_covariance", options, gslope_from_covariance, None)
    return _discover(covariance_model(S, Options.among(options, n_samples=n_samples), name), fdr)


def _check_names(
    caller: str, options: Mapping[str, Any], like: Callable[..., Fit], model: str | None
) -> None:
    for name in options.keys() & _OF_THE_PENALTY:
        raise TypeError(f"{caller}() has no penalty, so it takes no {name}; its error rate is fdr")
    check_keywords(caller, options, like, model)


def _discover(likelihood: Model[Any], fdr: float) -> Discovery:
    prior = likelihood.solver.prior
    if prior.factors is not None and (prior.factors != 1).any():
        raise ValueError("discover has no penalty, so penalty_factors may only be 0, 1 or infinity")
    evidence = weigh_evidence(likelihood)
    q_values = _q_values(evidence.probability, prior)
    rows, cols = np.argwhere(np.triu(q_values <= fdr, 1)).astype(np.int32).T
    has_duplicates = (np.abs(evidence.estimate[rows, cols]) > _DUPLICATE).any() and evidence.twins
    fit = _fit_graph(
        likelihood.after_evidence(evidence.correlation), rows, cols, bool(has_duplicates)
    )
    fit = replace(fit, _unpenalized=prior.unpenalized, _n_candidates=prior.n_penalized)
    if evidence.converged and fit.n_edges > len(prior.unpenalized):
        _warn_if_mostly_missed(evidence)
    np.fill_diagonal(evidence.estimate, 1)
    return Discovery(
        fit=fit,
        fdr=fdr,
        probability=evidence.probability,
        q_values=q_values,
        estimate=evidence.estimate,
        standard_error=evidence.standard_error,
        converged=evidence.converged and fit.converged,
        n_iter=evidence.steps,
        twins=tuple(tuple(fit._labels[column] for column in group) for group in evidence.twins),
    )


def _warn_if_mostly_missed(evidence: Evidence) -> None:
    probability = evidence.probability
    if evidence.rows < _FEW_ROWS and np.square(probability).sum() < _RESOLVED * probability.sum():
        warn(
            f"the table is worth only {evidence.rows:.0f} rows, so many edges are missed, and in a "
            "dense cluster that makes indirect links look direct. There the true rate can be twice "
            "fdr or more; to be safe, ask for a fifth of the rate that you need"
        )


def _q_values(probability: Floats, prior: Prior) -> Floats:
    """The mean doubt of the pairs that are at least as likely as each."""
    tested = ~np.tri(prior.n_features, dtype=np.bool_)
    if prior.roles is not None:
        tested &= prior.roles == PENALIZED
    doubts = 1 - probability[tested]
    order = doubts.argsort()
    ordered = doubts[order]
    means = ordered.cumsum() / np.arange(1, len(ordered) + 1)
    doubts[order] = means[np.searchsorted(ordered, ordered, side="right") - 1]
    q_values = np.ones(probability.shape)
    q_values[tested] = doubts
    if prior.roles is not None:
        q_values[prior.roles == UNPENALIZED] = 0
    return np.asarray(np.minimum(q_values, q_values.T))


def _fit_graph(model: Model[Any], rows: Indices, cols: Indices, has_duplicates: bool) -> Fit:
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

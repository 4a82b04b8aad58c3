"""`discover` and `discover_from_covariance`: edges under a false discovery rate."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from .._copula.sampling import evidence_of, sample_of_population, sample_of_table
from .._copula.ties import require_room_for_table
from .._evidence.weighing import Evidence
from .._fit.functions import gslope, gslope_from_covariance, tslope
from .._fit.setup import covariance_model, evidence_of_covariance, prior_of, warn_if_overcounted
from .._input.annotations import is_name
from .._input.groups import read_labelled
from .._input.labels import labels_at
from .._options import Options
from .._results.call import plain
from .._results.discovery import Discovery, DiscoveryInternals
from .._results.fit import Fit
from .._results.saved import with_internals
from .._stats.collinearity import are_duplicates
from .._stats.multiple_testing import bayesian_q_values
from .._stats.pair_evidence import ListedPairs
from .._stats.ties import Obstacle
from .._support.checks import check_keywords, check_rate
from .._support.messages import warn
from .._support.types import Floats, TableLike
from .._tables.prior import PENALIZED, UNPENALIZED, Prior
from .._tables.reading import read_table
from .graph_fit import Graph, fit_on_graph, fit_table_on_graph

_PENALTY_OPTIONS = ("alpha", "penalty", "standardize", "adaptive", "warm_start")
# Dense clusters exceed the rate if there are fewer rows than this, and the true edges have a lower
# mean probability than this.
_FEW_ROWS, _LOW_PROBABILITY = 150, 0.6
_MOSTLY_TIED = 0.4  # ties hide this share of the latent variance if three quarters are zeros


def discover(
    X: TableLike, *, fdr: float = 0.05, subjects: Any = None, model: str = "auto", **options: Any
) -> Discovery:
    """Find the edges that can be trusted, with a probability and an interval for each.

    It finds the largest set of pairs whose mean probability of being no edge is at most `fdr`.
    Above 300 columns only the more promising pairs can be found, which limits an `fdr` near one.
    The probabilities are empirical Bayes, so that control is shown by simulation, not proved.
    Near-duplicate columns, and totals beside their items, are set aside with a warning.

    The table is diagnosed first. Skewed and tied columns are modelled by rank, uneven rows get
    Student weights, and dependent rows count as fewer. Tied and missing values are drawn, under
    `random_state`. The result's `treatment` says what was done.

    Parameters
    ----------
    X : array, data frame, or another kind of table
        One row for each observation and one column for each variable. Never changed.
    fdr : float
        The expected share of false edges among all that are found.
    subjects : a label for each row, or the name of a column of X, optional
        Marks each person's rows, in any order. The network is then that of the population, within
        its subjects, and the errors come from the differences between them. It takes five subjects.
    model : {"auto", "gslope", "tslope"}
        Whether the latent rows are normal or Student. "auto" decides from the table.
    **options
        Those of `gslope` or `tslope` that do not describe the penalty. Any that is given overrules
        the diagnosis, and `model="gslope", correlation="pearson", null="normal"` treats nothing.
        Unpenalized pairs count as known edges, and are left out of the rate.
    """
    fdr = check_rate("fdr", fdr)
    _check_names("discover", options, gslope if model == "gslope" else tslope, model)
    checked = Options.from_arguments({"correlation": "auto", "null": "auto"} | options, model=model)
    if checked.null == "permutation":
        raise ValueError(
            "discover permutes nothing, and allows for counts, rare values and many zeros by "
            "itself; leave out null='permutation'"
        )
    codes = None
    if subjects is not None:
        if checked.null != "auto" or checked.n_samples is not None:
            raise ValueError(
                "with subjects, the errors come from the differences between them, whatever each "
                "one's effective sample size; leave out null and n_samples"
            )
        X, labellings = read_labelled(X, subjects=subjects)
        codes = labellings["subjects"].codes_by_appearance
    table = read_table(X, checked.nan_policy)
    require_room_for_table(table, checked, has_subjects=codes is not None)
    warn_if_overcounted(table, checked)
    prior = _check_factors(prior_of(checked, table.labels, table.n_features))
    if codes is None:
        sampled = sample_of_table(table, checked)
    else:
        sampled = sample_of_population(table, codes, checked)
    if sampled.choice.obstacle is Obstacle.RARE_EVENTS:
        raise ValueError(
            "most columns are binary with one rare value, so the rows show too little to tell "
            "direct links from indirect ones at any fdr. Drop or merge the rarest columns, or use "
            "gslope(X), which finds the columns that are linked at all"
        )
    prior = prior.within(sampled.table)
    sampled, evidence = evidence_of(sampled, prior, checked)
    if sampled.choice.obstacle is not None and sampled.choice.hidden.mean() > _MOSTLY_TIED:
        warn(
            "ties hide much of most columns and were not drawn, as the treatment explains. So "
            "edges are missed, and indirect links can raise the rate; keep the columns that vary "
            "most"
        )
    sampled = sampled._replace(treatment=with_internals(sampled.treatment, checksum=table.checksum))
    fit_graph = partial(fit_table_on_graph, table, sampled, evidence.correlation, prior, checked)
    column = plain(subjects) if is_name(subjects) else None
    call = checked.as_call(prior)._replace(subjects=codes, subject_column=column)
    return with_internals(_discovery(evidence, prior, fdr, fit_graph), call=call)


def discover_from_covariance(
    S: TableLike, n_samples: float, *, fdr: float = 0.05, **options: Any
) -> Discovery:
    """`discover` from the covariance or correlation matrix of `n_samples` normal rows.

    S must be positive semidefinite, and Pearson's: polychoric, rank or pairwise correlations are
    noisier than their rows suggest, so `fdr` would not hold. The options are those of
    `gslope_from_covariance` that do not describe the penalty.
    """
    fdr = check_rate("fdr", fdr)
    name = "discover_from_covariance"
    _check_names(name, options, gslope_from_covariance, None)
    model = covariance_model(S, Options.from_arguments(options, n_samples=n_samples), name)
    prior = _check_factors(model.solver.prior)
    return _discovery(evidence_of_covariance(model), prior, fdr, partial(fit_on_graph, model))


def _check_names(
    caller: str, options: Mapping[str, Any], like: Callable[..., Fit], model: str | None
) -> None:
    for name in sorted(options.keys() & _PENALTY_OPTIONS):
        raise TypeError(f"{caller}() has no penalty, so it takes no {name}; its error rate is fdr")
    check_keywords(caller, options, like, model)


def _check_factors(prior: Prior) -> Prior:
    if prior.factors is not None and (prior.factors != 1).any():
        raise ValueError("discover has no penalty, so penalty_factors may only be 0, 1 or infinity")
    return prior


def _discovery(
    evidence: Evidence, prior: Prior, fdr: float, fit_graph: Callable[[Graph], Fit]
) -> Discovery:
    listed = evidence.pairs.listed
    q_values = listed_q_values(listed, prior)
    rows, cols, _, estimate, _ = listed.where(q_values <= fdr)
    has_duplicates = are_duplicates(estimate).any() and evidence.twins
    fit = fit_graph(Graph(rows, cols, bool(has_duplicates)))
    fit = with_internals(fit, unpenalized=prior.unpenalized, n_candidates=prior.n_penalized)
    if evidence.converged and fit.n_edges > len(prior.unpenalized):
        _warn_if_mostly_missed(evidence)
    return Discovery(
        DiscoveryInternals(evidence.pairs, q_values),
        fit=fit,
        fdr=fdr,
        converged=evidence.converged and fit.converged,
        n_iter=evidence.steps,
        twins=tuple(labels_at(fit.feature_names, group) for group in evidence.twins),
    )


def _warn_if_mostly_missed(evidence: Evidence) -> None:
    sums = evidence.pairs.probability_sum
    is_weak = sums(power=2) < _LOW_PROBABILITY * sums(power=1)
    if evidence.effective_size < _FEW_ROWS and is_weak:
        warn(
            f"the effective sample size is only {evidence.effective_size:.0f}, so many edges are "
            "missed, and in a dense cluster that makes indirect links look direct. There the true "
            "rate can be twice fdr or more; to be safe, ask for a fifth of the rate that you need"
        )


def listed_q_values(listed: ListedPairs, prior: Prior) -> Floats:
    if prior.roles is None:
        return bayesian_q_values(1 - listed.probability)
    roles = prior.roles[listed.rows, listed.cols]
    q_values, is_tested = np.where(roles == UNPENALIZED, 0.0, 1.0), roles == PENALIZED
    q_values[is_tested] = bayesian_q_values(1 - listed.probability[is_tested])
    return q_values

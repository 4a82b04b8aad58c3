"""From alpha and a null model to the weights for one table."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _core
from .._input.labels import column_label
from .._input.prior import PENALIZED
from .._input.tables import Table
from .._likelihoods.gaussian import GaussianModel
from .._likelihoods.model import Model
from .._likelihoods.ranks import Ranks
from .._penalty.nulls import Critical, normal_null, permuted, phase_randomised, simulated_null
from .._penalty.sequences import least_tail, named_weights, normal_weights
from .._penalty.shapes import worst_column_if_far
from .._penalty.weights import Weights, explicit_weights
from .._results.fit import Fit, TslopeFit
from .._support.diagnostics import warn
from .._support.types import Floats

_COARSE_RANKS = 0.8  # a critical rho this near one falls among very few possible values


def weights_for(model: Model[Any], table: Table | None) -> Weights:
    """One weight for each pair that the model's prior knowledge leaves penalized."""
    options, prior, ranks = model.solver.options, model.solver.prior, _ranks_of(model)
    if not isinstance(options.penalty, str):
        return explicit_weights("penalty", options.penalty, prior.n_penalized)
    name, shape = options.penalty, (prior.n_features, prior.n_penalized)
    if options.null != "normal" and prior.n_penalized > 0 and table is not None:
        weights = named_weights(name, options.alpha, _simulate(model, table), *shape, False)
    elif ranks is not None:
        weights = named_weights(
            name, options.alpha, ranks.normal_null(model.n_samples), *shape, True
        )
    else:
        weights = normal_weights(name, options.alpha, model.n_samples, *shape)
    if options.standardize:
        return weights
    return weights.scaled(float(np.sort(model.deviations)[-2:].prod()))


def warn_if_alpha_is_false(model: Model[Any], table: Table, fit: Fit) -> None:
    options, ranks = model.solver.options, _ranks_of(model)
    if options.null != "normal" or not isinstance(options.penalty, str) or not fit._n_candidates:
        return
    tail = _least_tail(model)
    advice = "so the true error rate may be far from alpha; pass null='permutation'"
    if ranks is not None and normal_null(table.n_samples)(np.array(tail)) > _COARSE_RANKS:
        warn(f"the ranks of only {table.n_samples} rows are too coarse for the formula, {advice}")
    elif cause := _far_from_normal(model, table, fit, tail):
        heavy = "" if ranks or isinstance(fit, TslopeFit) else ", or for outlying rows use tslope"
        warn(f"{cause}, {advice}{heavy}")


def warn_if_not_normal(model: Model[Any], table: Table, fit: Fit, fdr: float) -> None:
    if fit._n_candidates and (
        cause := _far_from_normal(model, table, fit, fdr / fit._n_candidates)
    ):
        heavy = "" if isinstance(fit, TslopeFit) else ", or for outlying rows pass model='tslope'"
        warn(f"{cause}, so the true rate may be far above fdr; transform them{heavy}")


def _far_from_normal(model: Model[Any], table: Table, fit: Fit, tail: float) -> str | None:
    p, ranks = table.n_features, _ranks_of(model)
    if ranks is None:
        rows = fit.weights if isinstance(fit, TslopeFit) else np.empty(0)
        shapes = _core.column_shapes(table.values, fit.location, fit._scale, rows)
    else:
        shapes = _core.column_shapes(ranks.centred, np.zeros(p), np.ones(p), np.empty(0))
    if (column := worst_column_if_far(shapes, tail)) is None:
        return None
    return (
        f"the columns are far from normal, {column_label(table.names, column)} most of all (rare "
        "values, many zeros or long tails)"
    )


def _ranks_of(model: Model[Any]) -> Ranks | None:
    return model.sample.ranks if isinstance(model, GaussianModel) else None


def _least_tail(model: Model[Any]) -> float:
    options, prior = model.solver.options, model.solver.prior
    return least_tail(str(options.penalty), options.alpha, prior.n_features, prior.n_penalized)


def _simulate(model: Model[Any], table: Table) -> Critical:
    """Each copy gives the correlations that the model would see, over the factors it would use."""
    options, ranks, p = model.solver.options, _ranks_of(model), table.n_features
    if options.null == "phase" and table.has_gaps:
        raise ValueError(
            "null='phase' needs each series at every time, but values are missing; interpolate "
            "them, or pass nan_policy='omit'"
        )
    rng = np.random.default_rng(options.random_state)
    copies = permuted if options.null == "permutation" else phase_randomised
    factors = None
    if ranks is None:
        correlations = _correlations(copies(_scores(model, table), rng))
        if table.has_gaps:
            factors = np.sqrt(np.maximum(table.overlap, 1) / table.n_samples)
    elif options.null == "phase":
        correlations = _correlations(copies(ranks.centred, rng))
    else:
        correlations, factors = _latent_correlations(ranks, rng), ranks.factors(table)
    scales = np.ones((p, p)) if factors is None else 1 / factors
    if (roles := model.solver.prior.roles) is not None:
        scales[roles != PENALIZED] = 0
    null = simulated_null(
        correlations, np.asfortranarray(scales), _least_tail(model), options.progress
    )
    return ranks.latent_null(null) if ranks and options.null == "phase" else null


def _scores(model: Model[Any], table: Table) -> Floats:
    """The standardised rows, under the weights that the Student model gives them with no edge."""
    if model.solver.options.model == "gslope":
        return np.asarray((table.values - np.nanmean(table.values, axis=0)) / model.deviations)
    empty, _ = model.fit_without_edges()
    assert isinstance(empty, TslopeFit)
    return np.asarray(
        (table.values - empty.location) / empty._scale * empty.weights[:, None] ** 0.5
    )


def _correlations(copies: Iterator[Floats]) -> Iterator[Floats]:
    """Of centred columns. Gaps count as EM counts them while the graph is empty."""
    matrix = None
    for copy in copies:
        p, gaps = copy.shape[1], np.isnan(copy)
        matrix = np.empty((p, p), order="F") if matrix is None else matrix
        filled = np.where(gaps, 0, copy) if gaps.any() else copy
        _core.weighted_correlation(filled, np.zeros(p), np.ones(p), np.empty(0), False, matrix)
        if filled is not copy:
            seen = np.sqrt(1 - gaps.mean(axis=0))
            matrix *= np.outer(seen, seen)
        yield matrix


def _latent_correlations(ranks: Ranks, rng: np.random.Generator) -> Iterator[Floats]:
    if ranks.kind == "spearman" and ranks.levels.min() >= 0:
        return (
            replace(ranks, centred=c).latent_correlation() for c in permuted(ranks.centred, rng)
        )
    shuffles = permuted(np.where(ranks.levels < 0, np.nan, ranks.levels), rng)
    levels = (np.nan_to_num(each, nan=-1).astype(np.int32) for each in shuffles)
    return (replace(ranks, levels=each).latent_correlation() for each in levels)

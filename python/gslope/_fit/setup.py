"""From checked options and a table or covariance to a model, and from the model to one fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _core
from .._copula.sampling import evidence_of, sample_of_table
from .._copula.ties import require_room_for_covariance, require_room_for_table
from .._diagnose.diagnose import diagnose
from .._evidence.sources import EvidenceSample
from .._evidence.weighing import Adapted, Evidence, adapted, weigh_evidence
from .._input.containers import LabelledMatrix
from .._input.labels import names_of, order_by_label
from .._models.calibration import weights_by_formula, weights_for
from .._models.kinds import kind_of, model_for
from .._models.model import CovarianceModel, Model, Sample, TableModel
from .._options import Options
from .._penalty.weights import Weights
from .._results.fit import Fit, check_fit
from .._results.network import node_labels
from .._results.saved import internals, with_internals
from .._solving.forms import (
    DENSE_GRAPH,
    DenseNeed,
    covariance_solver,
    dense_budget,
    dense_need,
    fit_sparse_first,
    wide_solver,
)
from .._solving.solver import Solver
from .._stats.gram import Gram
from .._support.memory import Memory
from .._support.messages import muted, progress_bar, warn
from .._support.types import Labels, TableLike
from .._tables.covariance import read_covariance, to_square
from .._tables.prior import Prior, read_prior
from .._tables.reading import read_table
from .._tables.table import Table, check_sample_size

_EIGENVALUE_SLACK = 1e-4  # how far below zero rounding may put an eigenvalue of the correlations
_INCOMPLETE_COPIES = 10  # a table with missing values is copied this often by the diagnosis and EM
_SURROGATE_MATRICES = 2  # for a surrogate table's correlations, and their scales


def fit_table(X: TableLike, given: Options) -> Fit:
    original = _read_for_fit(X, given)
    table, options = diagnose(original, given)

    def fit_by(solver: Solver) -> Fit:
        model = model_for(table, solver)
        adaptation = _adaptation(original, given, model) if given.adaptive else None
        weights = weights_for(model)
        fit = _fit(model, weights, adaptation)
        if not (model.imputes and weights.is_zero) and (bias := model.bias_warning()):
            warn(bias)
        return with_internals(fit, call=given.as_call(solver.prior, weights))

    return fit_in_either_form(table, options, None, fit_by)


def fit_in_either_form(
    table: Table, options: Options, prior: Prior | None, fit_by: Callable[[Solver], Fit]
) -> Fit:
    """The sparse form if it suits the problem, or else whole matrices. See `_dense_solver`."""
    cause = kind_of(table, options).dense_cause or ("prior knowledge" if prior else None)
    need, memory = dense_need(options, cause), Memory()
    return fit_sparse_first(
        fit_by,
        None if need else wide_solver(table.values.shape, options, memory),
        lambda: _dense_solver(table, options, prior, 0, need or DENSE_GRAPH, memory),
    )


def fit_covariance(S: TableLike, options: Options) -> Fit:
    model = covariance_model(S, options, "adaptive=True" if options.adaptive else None)
    prior = model.solver.prior
    adaptation = adapted(prior, evidence_of_covariance(model)) if options.adaptive else None
    weights = weights_by_formula(model)
    return fit_sparse_first(
        lambda solver: _fit(replace(model, solver=solver), weights, adaptation),
        covariance_solver(prior.n_features, options),
        lambda: model.solver,
    )


def treated_table(X: TableLike, options: Options) -> tuple[Table, Options]:
    """The treated table, and the options under which to fit it."""
    return diagnose(_read_for_fit(X, options), options)


def _read_for_fit(X: TableLike, options: Options) -> Table:
    if options.model == "tslope" and options.uses_ranks:
        raise ValueError(
            "the Student model weighs the values themselves, so correlation must be 'auto' or "
            "'pearson'; ranks resist outliers too, so for those use gslope"
        )
    table = read_table(X, options.nan_policy)
    warn_if_no_em(table, options)
    if options.null == "phase" and options.uses_null and table.has_missing:
        raise ValueError(
            "null='phase' needs each series at every time, but values are missing; interpolate "
            "them, or pass nan_policy='omit'. A fit needs neither if null is left out"
        )
    warn_if_overcounted(table, options)
    # Check the memory as far as is known, since the diagnosis takes time and memory of its own.
    if options.adaptive:
        require_room_for_table(table, options)
    if need := dense_need(options.resolved(), kind_of(table, options).dense_cause):
        n, p = table.values.shape
        if table.has_missing and n > p:
            need = need._replace(remedy="use fewer rows or columns")
        kept = _INCOMPLETE_COPIES * n / p if table.has_missing else 0
        _budget(table, options.resolved(), kept, need, Memory())
    return table


def warn_if_overcounted(table: Table, options: Options) -> None:
    if table.is_adjusted and options.effective_size(table.effective_size) > table.effective_size:
        warn(
            f"n_samples={options.n_samples:g} is more than the adjusted table's effective sample "
            f"size of {table.effective_size:g}, so the error rate will not hold; leave it out"
        )


def warn_if_no_em(table: Table, options: Options) -> None:
    if not kind_of(table, options).uses_em:
        options.warn_if_given("where no EM is needed", "em_tol", "em_max_iter")


def path_model(table: Table, options: Options, kept: float) -> tuple[TableModel[Any], Weights]:
    """The model and the penalty weights for a path."""
    model = model_for(
        table, _dense_solver(table, options, None, kept, DenseNeed("a path"), Memory())
    )
    if bias := model.bias_warning():
        warn(bias)
    return model, weights_for(model)


def model_with_prior(table: Table, options: Options, prior: Prior, kept: float) -> TableModel[Any]:
    need = DenseNeed("a fit on a given graph or resample")
    return model_for(table, _dense_solver(table, options, prior, kept, need, Memory()))


def _dense_solver(
    table: Table,
    options: Options,
    prior: Prior | None,
    kept: float,
    need: DenseNeed,
    memory: Memory,
) -> Solver:
    """It leaves room for `kept` more whole matrices. With no prior, the options give one."""
    budget = _budget(table, options, kept, need, memory)  # before any matrix is made
    if prior is None:
        prior = prior_of(options, table.labels, table.n_features)
        if isinstance(options.pair_factors, np.ndarray):
            prior = prior.times(options.pair_factors)
    return Solver(options, prior.within(table), budget)


def prior_of(options: Options, labels: Labels, p: int) -> Prior:
    return read_prior(options.forbidden, options.unpenalized, options.penalty_factors, labels, p)


def _budget(table: Table, options: Options, kept: float, need: DenseNeed, memory: Memory) -> float:
    """The bytes that are left for the solver. It raises an error if there are too few."""
    for_surrogates = _SURROGATE_MATRICES * (options.null != "normal")
    kept += max(kind_of(table, options).extra_matrices(table), for_surrogates)
    return dense_budget(table.n_features, kept, need, memory)


def covariance_model(S: TableLike, options: Options, evidence_for: str | None) -> CovarianceModel:
    """If edge probabilities will be needed, `evidence_for` names the feature that needs them."""
    n = check_sample_size(options.n_samples)
    if evidence_for:
        S = square = LabelledMatrix(*to_square(S, "S"))
        require_room_for_covariance(len(square.values))
    correlation, deviations, labels = read_covariance(S)
    p = len(deviations)
    if evidence_for and not _core.cholesky(correlation + _EIGENVALUE_SLACK * np.eye(p, order="F")):
        raise ValueError(
            f"{evidence_for} needs a likelihood, so S must be positive semidefinite. Pairwise, "
            "polychoric or coarsely rounded correlations may not be; pass the table itself, or "
            "fit S with plain gslope_from_covariance"
        )
    need = DenseNeed("a covariance", "use fewer variables, or fit the table itself")
    budget = dense_budget(p, -1, need, Memory())
    solver = Solver(options, prior_of(options, labels, p), budget)
    sample = Sample(correlation, deviations, np.zeros(p))
    return CovarianceModel(solver, names_of(labels), n, 1.0, sample)


def evidence_of_covariance(model: CovarianceModel) -> Evidence:
    sample = EvidenceSample(Gram(model.sample.correlation), model.n_samples)
    return weigh_evidence(sample, model.solver.prior, model.solver.options, model.names)


def _adaptation(table: Table, options: Options, model: Model[Any]) -> Adapted:
    """The penalty factors of an adaptive fit, from the edge probabilities of `discover`."""
    if options.null == "permutation" and options.correlation == "pearson":
        raise ValueError(
            "adaptive=True with correlation='pearson' weighs the evidence of normal or Student "
            "rows, so null='permutation' cannot apply; pass correlation='auto'"
        )
    with muted():  # the fit's own diagnosis has given these warnings
        sampled = sample_of_table(table, options_for_evidence(options))
    _, evidence = evidence_of(sampled, model.solver.prior, options)
    return adapted(model.solver.prior, evidence)


def options_for_evidence(options: Options) -> Options:
    """Only an adaptive fit that may transform its columns may also choose to weight its rows."""
    may_choose = options.model == "gslope" and options.may_rank
    null = "normal" if options.null == "permutation" else options.null
    return replace(options, model="auto" if may_choose else options.model, null=null)


def _fit(model: Model[Any], weights: Weights, adaptation: Adapted | None) -> Fit:
    options = model.solver.options
    if adaptation is not None:
        model = model.with_prior(adaptation.prior)
    start = None if options.warm_start is None else model.state_at(_aligned_start(model))
    with progress_bar(options.progress, options.model, model.progress_measure) as advance:
        fit = model.fit_last(weights, start, advance)
    return fit if adaptation is None or adaptation.converged else replace(fit, converged=False)


def _aligned_start(model: Model[Any]) -> Fit:
    """The caller's warm start, with its variables in the model's order."""
    p = model.solver.prior.n_features
    fit = check_fit("warm_start", model.solver.options.warm_start, p)
    try:
        order = order_by_label("warm_start", node_labels(fit), model.names, p)
    except ValueError:  # a fit of other variables is a poor start, but cannot change the answer
        return fit
    if order is None:
        return fit
    scale, solution = internals(fit).scale[order], internals(fit).solution.reordered(order)
    fit = replace(fit, location=fit.location[order])
    return with_internals(fit, scale=scale, solution=solution)

"""From checked options and data to a model and its weights, and from those to one fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._input.covariance import read_covariance
from .._input.labels import names_of, order_by_label
from .._input.prior import Prior, read_prior
from .._input.tables import Table, check_effective_rows
from .._penalty.sequences import Weights, resolve_penalty
from .._results.fit import Fit, check_fit
from .._support.diagnostics import progress_bar
from .._support.memory import solver_budget
from .._support.types import Labels, TableLike
from .gaussian import GaussianModel
from .model import Model
from .options import Options
from .sample import Sample
from .solver import Solver
from .student import StudentModel


def build_model(table: Table, options: Options, prior: Prior, kept: float = 0) -> Model[Any]:
    """`kept` counts the p x p matrices that the caller will hold during a fit."""
    solver = Solver(options, prior, solver_budget(table.n_features, kept))
    n = options.effective_rows(table.n_samples)
    if options.model == "tslope":
        return StudentModel(solver, table.names, n, n / table.n_samples, table)
    sample = Sample.of_table(table, options.correlation)
    return GaussianModel(solver, table.names, n, n / table.n_samples, sample)


def set_up(table: Table, options: Options, kept: float = 0) -> tuple[Model[Any], Weights]:
    n = options.effective_rows(table.n_samples)
    prior, weights = _read_penalty(options, table.labels, n, table.n_features)
    return build_model(table, options, prior, kept), weights


def set_up_covariance(S: TableLike, options: Options) -> tuple[Model[Any], Weights]:
    n = check_effective_rows(options.n_samples)
    correlation, deviations, labels = read_covariance(S)
    p = len(deviations)
    prior, weights = _read_penalty(options, labels, n, p)
    solver = Solver(options, prior, solver_budget(p, -1))  # S is made already
    sample = Sample(correlation, deviations, np.zeros(p))
    return GaussianModel(solver, names_of(labels), n, 1.0, sample), weights


def fit_once(model: Model[Any], weights: Weights) -> Fit:
    options = model.solver.options
    start = None if options.warm_start is None else model.state_at(_aligned_start(model))
    measure = "estimated gap" if isinstance(model, GaussianModel) else "change"
    with progress_bar(options.progress, options.model, measure) as advance:
        return model.fit(weights, start, advance)[0]


def _aligned_start(model: Model[Any]) -> Fit:
    p = model.solver.prior.n_features
    fit = check_fit("warm_start", model.solver.options.warm_start, p)
    try:
        order = order_by_label("warm_start", fit._labels, model.names, p)
    except ValueError:  # a fit of other variables is a poor start, but cannot change the answer
        return fit
    if order is None:
        return fit
    solution = fit._solution.reordered(order)
    return replace(fit, location=fit.location[order], _scale=fit._scale[order], _solution=solution)


def _read_penalty(options: Options, labels: Labels, n: float, p: int) -> tuple[Prior, Weights]:
    """The weights number the pairs that the prior knowledge leaves penalized."""
    prior = read_prior(options.forbidden, options.unpenalized, labels, p)
    return prior, resolve_penalty(options.penalty, options.alpha, n, p, prior.n_penalized)

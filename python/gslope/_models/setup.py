"""From checked options and data to a model and its weights, and from those to one fit."""

from typing import Any

import numpy as np

from .._input.prior import Prior, read_prior
from .._input.tables import Table, read_covariance
from .._penalty.sequences import Weights, resolve_penalty
from .._results.fit import Fit, check_fit
from .._support.diagnostics import progress_bar
from .._support.memory import solver_budget
from .._support.types import Names, TableLike
from .gaussian import GaussianModel
from .model import Model
from .options import Options
from .sample import Sample
from .solver import Solver
from .student import StudentModel


def build_model(table: Table, options: Options, prior: Prior) -> Model[Any]:
    solver = Solver(options, prior, solver_budget(table.n_features))
    if options.model == "tslope":
        return StudentModel(solver, table.names, table.n_samples, table)
    sample = Sample.of_table(table, options.correlation)
    return GaussianModel(solver, table.names, table.n_samples, sample)


def set_up(table: Table, options: Options) -> tuple[Model[Any], Weights]:
    prior, weights = _read_penalty(options, table.names, *table.values.shape)
    return build_model(table, options, prior), weights


def set_up_covariance(S: TableLike, n_samples: int, options: Options) -> tuple[Model[Any], Weights]:
    correlation, deviations, names = read_covariance(S)
    p = len(deviations)
    prior, weights = _read_penalty(options, names, n_samples, p)
    solver, sample = (
        Solver(options, prior, solver_budget(p)),
        Sample(correlation, deviations, np.zeros(p)),
    )
    return GaussianModel(solver, names, n_samples, sample), weights


def fit_once(model: Model[Any], weights: Weights) -> Fit:
    options, start = model.solver.options, None
    if options.warm_start is not None:
        p = model.solver.prior.n_features
        start = model.state_at(check_fit("warm_start", options.warm_start, p))
    measure = "estimated gap" if isinstance(model, GaussianModel) else "change"
    with progress_bar(options.progress, options.model, measure) as advance:
        return model.fit(weights, start, advance)[0]


def _read_penalty(options: Options, names: Names, n: int, p: int) -> tuple[Prior, Weights]:
    """The weights number the pairs that the prior knowledge leaves penalized."""
    prior = read_prior(options.forbidden, options.unpenalized, names, p)
    return prior, resolve_penalty(options.penalty, options.alpha, n, p, prior.n_penalized)

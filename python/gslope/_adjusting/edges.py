"""The graph of a table that is on its way to being adjusted."""

from typing import Any

import numpy as np

from .._fitting.setup import build_model
from .._input.prior import Prior
from .._input.tables import Table
from .._likelihoods.model import Model
from .._options import Options
from .._penalty.nulls import normal_null
from .._penalty.weights import Weights, explicit_weights
from .._results.sparse import SparseSymmetric
from .._support.algebra import cross
from .._support.types import Floats, Positions

_TOLERANCE = 1e-5  # these fits only steer, and are never returned
_LIGHT = 0.02  # of the first weight: hardly any bias, yet a solution for collinear columns
_DENSEST = 10  # edges a column; a graph with more still holds factors, and is slow to fit unshrunk
_TWIN = 1 - 1e-9  # a correlation that leaves only rounding


def count_edges(values: Floats, rows: float) -> int:
    """Of a default fit, if the table were worth so many rows."""
    model, weights = _problem(values, rows)
    return model.fit_last(weights, None, None).n_edges


def sparse_precision(values: Floats, rows: float) -> tuple[SparseSymmetric, int]:
    """On the graph of that fit, and how many edges it has.

    It is all but unshrunk, since what a penalty takes from a cluster would pass for a factor.
    """
    model, weights = _problem(values, rows)
    fit = model.fit_last(weights, None, None)
    _, first, second, _ = fit._solution
    if fit.n_edges <= _DENSEST * values.shape[1]:
        light = explicit_weights("penalty", _LIGHT * weights.compiled().first, len(first))
        fit = model.on_graph(first, second).fit_last(light, None, None)
    return fit._solution.divided(fit._scale), len(first)


def count_edges_given_hub(values: Floats, rows: float) -> int:
    """Among the other columns, once the one that is most correlated with them is regressed out."""
    units = _unit_columns(values)
    correlation = cross(units, units)
    hub = (correlation**2).sum(axis=0).argmax()
    rest = units - np.outer(units[:, hub], correlation[hub])
    is_left = np.abs(correlation[hub]) < _TWIN
    return count_edges(rest[:, is_left], rows - 1) if is_left.any() else 0


def count_correlations(values: Floats, rows: float, sampled: Positions) -> tuple[float, float]:
    """How many pairs pass that fit's sequence, judged by some columns, and the standard error."""
    p, critical = values.shape[1], normal_null(rows)
    units = _unit_columns(values)
    sizes = np.abs(cross(units, units[:, sampled]))
    sizes[sampled, np.arange(len(sampled))] = 0
    tested = len(sampled) * (p - 1)
    passing, before = sizes.ravel("K"), np.inf
    while 0 < passing.size < before:
        tail = np.array(Options.alpha * min(passing.size / tested, 1))
        before, passing = passing.size, passing[passing >= critical(tail)]
    guesses = np.count_nonzero(sizes >= passing.min(initial=np.inf), axis=0) * p / 2
    return float(guesses.mean()), float(guesses.std() / np.sqrt(len(sampled)))


def _unit_columns(values: Floats) -> Floats:
    return np.asarray(values / np.sqrt(np.einsum("ij,ij->j", values, values)))


def _problem(values: Floats, rows: float) -> tuple[Model[Any], Weights]:
    table = Table(values, None, np.ptp(values, axis=0), False)
    options, prior = Options(n_samples=rows, tol=_TOLERANCE), Prior.of(table.n_features, None, None)
    model = build_model(table, options, prior, 0)
    return model, model.formula_weights("bh", Options.alpha)

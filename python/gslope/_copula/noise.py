"""What the rows of one table are worth to the evidence, and which pairs are noisier than that."""

from typing import NamedTuple

import numpy as np

from .._diagnosis import sentences
from .._diagnosis.columns import TOLERATED, tail_inflation
from .._diagnosis.design_effect import DesignEffect, Standardised, sample_of
from .._diagnosis.diagnose import Examined, effective_rows, usual_tail
from .._diagnosis.pair_noise import pair_noise
from .._diagnosis.rows import Rows
from .._evidence.sample import EvidenceSample
from .._input.tables import Table
from .._likelihoods.model import Scores
from .._likelihoods.overlaps import standardised
from .._options import Options
from .._results.treatment import given_null
from .._support.algebra import cross
from .._support.types import Floats
from .choice import Choice
from .jackknife import over_stretches, worth_of_stretches
from .pilot import allowing_for_bias, first_neighbours
from .ties import Obstacle, hidden_in, levels_of

_CHANGING = 1.3  # times the variance that the diagnosis found, from stretch to stretch
_BY_STRETCHES = (
    "The correlations changed along the table, so each pair's error was at least that of a "
    "jackknife over stretches of it."
)


class Noise(NamedTuple):
    n: float
    variances: Floats | None  # over those of n normal rows
    steps: list[str]
    has_changing_links: bool = False  # as the stacked rows of many people have


def noise_of_rows(found: Examined, options: Options, are_ties_drawn: bool) -> Noise:
    table, (n_rows, p) = found.table, found.table.values.shape
    n, rows = options.effective_rows(table.worth), Rows()
    steps = [given_null("phase" if options.null == "phase" else "normal", n)]
    if p < 2:
        return Noise(n, None, steps)
    if options.null == "phase":
        rows = Rows(DesignEffect(serial=sample_of(found.cells).bartlett_effect), True)
        n = rows.effect.worth_of(n)
    elif options.counts_rows:
        rows, n = found.rows, effective_rows(found)
        steps = list(sentences.of_rows(rows, table.worth, n))
    tail = usual_tail(p)
    by_shape = options.null == "auto" and not are_ties_drawn
    by_shape = by_shape and tail_inflation(found.shapes, n_rows, tail, n / n_rows) > TOLERATED
    variances = table.regression_variances
    if by_shape or rows.columns_differ:
        size = rows.effect.size if rows.columns_differ else None
        factors = pair_noise(found.cells, found.shapes, n, tail, by_shape=by_shape, size=size)
        variances = np.square(factors) * (np.ones((p, p)) if variances is None else variances)
        steps.append(sentences.of_noise("error", factors, by_shape, rows.columns_differ))
    is_changing = options.counts_rows and rows.effect.serial > 1
    is_changing = is_changing and _CHANGING * worth_of_stretches(sample_of(found.cells).values) < n
    return Noise(n, variances, steps + [_BY_STRETCHES] * is_changing, is_changing)


def needs_widening(noise: Noise, choice: Choice) -> bool:
    return noise.has_changing_links or choice.obstacle is not None


def widened(noise: Noise, choice: Choice, cells: Scores, sample: EvidenceSample) -> Floats | None:
    """Its variances, with an allowance for links that change and for ties that are only scored."""
    if not needs_widening(noise, choice):
        return noise.variances
    (table,), n, correlation = choice.tables, sample.n, sample.correlation
    neighbours = first_neighbours(sample, table.names)
    variances = np.ones(1) if noise.variances is None else noise.variances
    if noise.has_changing_links:
        rows = standardised(cells.of(), np.ones(table.n_samples))
        variances = np.maximum(over_stretches(rows, neighbours, n), variances)
    if choice.obstacle is None:
        return variances
    bias = allowing_for_bias(correlation, n, neighbours, hidden_in(choice.hidden, table))
    if choice.obstacle is Obstacle.DEPTHS:
        bias += _allowing_for_depth(table, cells, n)
    return bias + _noise_of_products(cells, correlation) * n / noise.n * variances


def _noise_of_products(cells: Scores, correlation: Floats) -> Floats:
    """Each pair's own variance over a normal pair's, where that is larger.

    Weights even out the rows as a whole, but not in the sparse columns, which vary more in some.
    """
    squares = np.square(Standardised.of(cells.of()).values)
    return np.asarray(
        np.maximum(cross(squares, squares) / (len(squares) * (1 + 2 * correlation**2)), 1)
    )


def _allowing_for_depth(table: Table, cells: Scores, n: float) -> Floats:
    """What to add to each pair's relative variance, for the link that shallow rows' zeros make."""
    values = levels_of(table)
    zeros = 1.0 * (values == np.nanmin(values, axis=0))
    of_others = Standardised.of(zeros.sum(axis=1, keepdims=True) - zeros).values
    loadings = (of_others * Standardised.of(cells.of()).values).mean(axis=0)
    return np.asarray(n * np.square(np.outer(loadings, loadings)))

"""Null models: how large a correlation gets when a pair is independent."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from .. import _core
from .._input.design import Design
from .._support.diagnostics import progress_bar
from .._support.types import Floats, Positions

Critical = Callable[[Floats], Floats]  # from two-sided tails to the magnitudes that have them

# Fewer copies would make the weights vary by seed, and more would take hours.
_FEWEST_COPIES, _MOST_COPIES = 200, 100_000
_EXCEEDANCES = 10  # that the largest weight rests on


class Copies(NamedTuple):
    """Correlation matrices of a table whose columns have been made independent."""

    correlations: Iterator[Floats]
    factors: Floats | None = None  # by which each pair is noisier
    to_model: Callable[[Critical], Critical] | None = None  # if the model correlates otherwise

    @classmethod
    def of_scores(cls, tables: Iterator[Floats]) -> Self:
        return cls(map(correlation_of, tables))


def correlation_of(scores: Floats) -> Floats:
    """Of complete, centred columns."""
    p = scores.shape[1]
    matrix = np.empty((p, p), order="F")
    _core.weighted_correlation(scores, np.zeros(p), np.ones(p), np.empty(0), False, matrix)
    return matrix


def normal_null(n_samples: float) -> Critical:
    """The squared correlation is beta. Student's quantile would be less exact in older SciPy."""
    return lambda tail: np.sqrt(special.betainccinv(0.5, (n_samples - 2) / 2, tail))


def simulated_null(
    correlations: Iterator[Floats], scales: Floats, least_tail: float, progress: bool
) -> Critical:
    """From the pooled magnitudes, times `scales`, of the pairs whose scale is positive.

    Pooling keeps the union bound even where the pairs differ. Ranks and magnitudes are both
    rounded towards a larger penalty.
    """
    pairs = np.count_nonzero(np.triu(scales, 1))
    copies = max(_FEWEST_COPIES, math.ceil(_EXCEEDANCES / (least_tail * pairs)))
    if copies > _MOST_COPIES:
        raise ValueError(
            f"alpha is so small that its null model needs {copies:,} copies of the table; raise it"
        )
    pool = _core.Histogram()
    with progress_bar(progress, "null", "copies", copies) as advance:
        for done in range(copies):
            pool.add_pairs(next(correlations), scales)
            if advance is not None:
                advance(done + 1)
    return lambda tail: pool.above(np.floor(tail * (pairs * copies) + 1e-9))


def independent_copies(
    null: str, values: Floats, design: Design | None, rng: np.random.Generator
) -> Iterator[Floats]:
    """Copies of residuals are regressed in their turn, or they would count for too many rows."""
    if design is None:
        return permuted(values, rng) if null == "permutation" else phase_randomised(values, rng)
    design = replace(design, weights=np.ones(len(values)))  # the values carry any weights
    if null == "phase":
        copies = phase_randomised(values, rng)
    else:  # shuffled residuals would have shorter tails than the errors had
        errors, groups = design.robust_errors(values), design.groups
        copies = _permuted_within(groups, errors, rng) if groups.any() else permuted(errors, rng)
    return map(design.regression(values).residuals, copies)


def permuted(values: Floats, rng: np.random.Generator) -> Iterator[Floats]:
    """Copies, in one buffer, with each column shuffled on its own. Gaps stay where they are."""
    copy = np.array(values, order="F")
    observed = ~np.isnan(copy.T)
    while observed.all():
        yield rng.permuted(copy, axis=0, out=copy)
    while True:
        for column, rows in zip(copy.T, observed, strict=True):
            column[rows] = rng.permutation(column[rows])
        yield copy


def _permuted_within(
    groups: Positions, values: Floats, rng: np.random.Generator
) -> Iterator[Floats]:
    """As `permuted`, with each value kept in its group, which may have a spread of its own."""
    blocks = 2 * groups + np.isnan(values.T)
    places, copy = blocks.argsort(axis=1, kind="stable"), np.empty(values.T.shape)
    while True:  # these keys do not tie, so the faster, unstable sort will do
        shuffled = (blocks + rng.random(blocks.shape) / 2).argsort(axis=1)
        np.put_along_axis(copy, places, np.take_along_axis(values.T, shuffled, axis=1), axis=1)
        yield copy.T


def phase_randomised(values: Floats, rng: np.random.Generator) -> Iterator[Floats]:
    """Copies in which each column keeps its spectrum, and so its autocorrelation."""
    n, amplitudes = len(values), np.abs(np.fft.rfft(values.T - values.mean(axis=0)[:, None]))
    while True:
        angles = 2 * np.pi * rng.random(amplitudes.shape, dtype=np.float32)
        turns = np.cos(angles) + 1j * np.sin(angles)
        if n % 2 == 0:
            turns[:, -1] = np.copysign(1, turns[:, -1].real)  # that coefficient is real
        yield np.asarray(np.fft.irfft(amplitudes * turns, n), dtype=np.float64).T

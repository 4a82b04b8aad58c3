"""Rows that depend on each other change places in blocks."""

from typing import NamedTuple

import numpy as np

from .._diagnosis import sentences
from .._diagnosis.columns import Shapes
from .._diagnosis.design_effect import sampled_columns
from .._diagnosis.diagnose import worth_of_rows
from .._diagnosis.rows import Rows, examine_rows
from .._likelihoods.model import Scores
from .._support.algebra import cross
from .._support.types import Floats, Positions
from .pool import Pool

_MEMORIES = 12  # design effects in a block, which then holds 97% of an autoregression's variance
_FEWEST, _FEWEST_OF_A_GROUP = 12, 4  # blocks, which have hundreds of arrangements
_HIGHEST = 0.99  # an autocorrelation


class Blocks(NamedTuple):
    codes: Positions  # for each row of the pool
    excess: float  # the variance of the groups' differences, over that under shuffled blocks
    n_samples: float
    steps: list[str]


def examined(rows: Floats) -> tuple[Rows, Shapes]:
    """Only their order counts here, since shuffles keep their sizes."""
    cells = Scores(rows, np.zeros(rows.shape[1]), np.ones(rows.shape[1]))
    found = examine_rows(cells, shapes := Shapes.of(cells), None)
    return found._replace(effect=found.effect._replace(size=1.0)), shapes


def blocks_of(pool: Pool) -> Blocks:
    """Each row is one, unless the rows of a group depend on each other."""
    sizes, n = np.bincount(pool.groups), len(pool.groups)
    rows, shapes = examined(pool.expected_rows)
    steps = sentences.of_order(rows)
    if rows.effect.serial == 1 and not rows.columns_differ:
        return Blocks(np.arange(n), 1.0, n, [*steps, "The rows were shuffled one by one."])
    n_samples = worth_of_rows(rows, shapes, n, n)
    slowest = min(np.sort(np.abs(shapes.autocorrelation))[-2], _HIGHEST) ** 2
    memory = max(rows.effect.serial, (1 + slowest) / (1 - slowest))
    length = min(_MEMORIES * memory, n / _FEWEST, sizes.min() / _FEWEST_OF_A_GROUP)
    counts = np.round(sizes / length).astype(np.intp)
    codes = [np.arange(size) * count // size for size, count in zip(sizes, counts, strict=True)]
    groups = np.split(pool.rows[0][:, sampled_columns(*pool.rows[0].shape)], sizes.cumsum()[:-1])
    within, whole = np.transpose(list(map(_variances, groups, codes)))
    excess = np.average(whole, weights=n - sizes) / np.average(within, weights=sizes)
    steps.append(
        f"The rows depend on each other (a design effect of {rows.effect.serial:.2f}), so they "
        f"were shuffled in {counts.sum():,} blocks of about {length:.0f}."
    )
    numbered = np.concatenate(codes) + np.repeat(counts.cumsum() - counts, sizes)
    return Blocks(numbered, max(float(excess), 1), n_samples, steps)


def _variances(rows: Floats, codes: Positions) -> tuple[float, float]:
    """Of a row's products: as its block shows it, and with what neighbouring blocks share."""
    pairs, count = np.triu_indices(rows.shape[1], 1), codes[-1] + 1
    blocks = np.split(rows, np.flatnonzero(np.diff(codes)) + 1)
    sums = np.array([cross(each, each)[pairs] for each in blocks])
    sums -= np.outer(np.bincount(codes), sums.sum(axis=0) / len(rows))
    squares = np.square(sums).sum() + np.finfo(float).tiny
    # Centring alone gives neighbours a correlation of minus one over their count.
    shared = (sums[1:] * sums[:-1]).sum() / squares + 1 / count
    variance = squares / (len(rows) * (1 - 1 / count))
    return variance, variance * (1 + 2 * max(shared, 0))

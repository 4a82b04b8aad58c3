"""Each group's values and errors, with allowance for drawn values and Student weights."""

from typing import NamedTuple

import numpy as np

from .._support.types import Floats, Positions
from .permuting import Tests, pairs_of
from .pool import Pool

_LEAST_SHARE = 0.05  # of a pair's information; a smaller one is mostly the noise of the draws


class Estimates(NamedTuple):
    """Vectors of pairs, with a row for each group. The difference is that of the first two."""

    values: Floats
    errors: Floats
    difference_error: Floats


def excess_of(pool: Pool) -> Floats:
    """For each pair, the variance of the groups' differences over that of shuffled rows."""
    spared = 1 - np.bincount(pool.groups) / len(pool.groups)
    return np.asarray(np.average(_leaning(pool)[1], axis=0, weights=spared))


def estimates_of(tests: Tests, pool: Pool) -> Estimates:
    shown, excess = _leaning(pool)
    precision, variance = 1 / tests.variance, tests.variance * excess
    pulls = precision / precision.sum(axis=0)
    common = (pulls * tests.estimate).sum(axis=0)
    values = np.clip(common + (tests.estimate - common) / shown, -1, 1)
    errors = np.minimum(np.sqrt(variance) / shown, 1)
    stretch = ((1 - pulls[:2]) / shown[:2]).sum(axis=0)
    difference_error = stretch * np.sqrt(variance[:2].sum(axis=0))
    is_seen = pool.is_seen[pairs_of(len(pool.is_seen))]
    return Estimates(np.where(is_seen, values, 0), np.where(is_seen, errors, 1), difference_error)


def _leaning(pool: Pool) -> tuple[Floats, Floats]:
    """By group and pair: the share of its distance from the pooled rows that a completed or
    weighted group shows, and its variance over that of known values.

    Draws that follow the pooled value lean towards it. Those that follow a group's own do not, but
    they repeat its noise, and add theirs.
    """
    pairs = pairs_of(len(pool.is_own))
    known = np.ones((len(pool.tables), len(pairs[0])))
    if pool.observed_shares is not None:
        known = np.clip([each[pairs] for each in pool.observed_shares], _LEAST_SHARE, 1)
    known *= pool.row_worth
    excess = 1 / known + (1 - known) / (known * (2 - known))
    return np.where(pool.is_own[pairs], 1, known), np.where(pool.is_own[pairs], excess, 1)


def as_matrices(vectors: Floats, kept: Positions, p: int, others: float, diagonal: float) -> Floats:
    """Over all p columns, where the pairs of those that were set aside hold `others`."""
    rows, cols = (kept[each] for each in pairs_of(len(kept)))
    matrices = np.full((*vectors.shape[:-1], p, p), others, dtype=np.float64)
    matrices[..., rows, cols] = matrices[..., cols, rows] = vectors
    matrices[..., np.arange(p), np.arange(p)] = diagonal
    return matrices

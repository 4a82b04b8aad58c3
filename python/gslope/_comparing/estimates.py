"""From the tests on the kept columns to the matrices that a comparison reports."""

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


def estimates_of(tests: Tests, pool: Pool) -> Estimates:
    """Drawn values lean towards the pooled rows, so a group shows only a share of its distance."""
    pairs, precision = pairs_of(pool.rows.shape[1]), 1 / tests.variance
    shares = np.ones(precision.shape)
    if pool.shares is not None:
        shares = np.clip([each[pairs] for each in pool.shares], _LEAST_SHARE, 1)
    pulls = precision / precision.sum(axis=0)
    common = (pulls * tests.estimate).sum(axis=0)
    values = np.clip(common + (tests.estimate - common) / shares, -1, 1)
    errors = np.minimum(np.sqrt(tests.variance) / shares, 1)
    stretch = ((1 - pulls[:2]) / shares[:2]).sum(axis=0)
    difference_error = stretch * np.sqrt(tests.variance[:2].sum(axis=0))
    is_seen = pool.is_seen[pairs]
    return Estimates(np.where(is_seen, values, 0), np.where(is_seen, errors, 1), difference_error)


def as_matrices(vectors: Floats, kept: Positions, p: int, others: float, diagonal: float) -> Floats:
    """Over all p columns, where the pairs of those that were set aside hold `others`."""
    rows, cols = (kept[each] for each in pairs_of(len(kept)))
    matrices = np.full((*vectors.shape[:-1], p, p), others, dtype=np.float64)
    matrices[..., rows, cols] = matrices[..., cols, rows] = vectors
    matrices[..., np.arange(p), np.arange(p)] = diagonal
    return matrices

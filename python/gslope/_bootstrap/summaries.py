"""Summaries of resamples, taken in batches so that memory does not grow with their number."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from .._results.bootstrap import LEAST_CORRELATION, STABLE_SHARE
from .._stats.arrays import ROUNDING
from .._stats.sparse import SparseSymmetric
from .._support.types import Floats, Indices

_Item = TypeVar("_Item")

_BATCH = 100  # a quantile is the mean of those of such batches
_RANGE = (0.025, 0.975)


class Measured(NamedTuple):
    rows: Indices  # of the edges
    cols: Indices
    measures: Floats  # by measure and node


class Spread(NamedTuple):
    n_resamples: int
    lower: Floats
    upper: Floats
    mean_excess: Floats
    excess_variance: Floats
    inclusion: SparseSymmetric


def spread_of(resamples: Iterable[Measured], shape: tuple[int, ...]) -> Spread:
    p, count, bounds = shape[1], 0, np.zeros((2, *shape))
    sums, squares, edges = np.zeros(shape), np.zeros(shape), sparse.csr_array((p, p))
    for batch in _batches(resamples):
        rows, cols, measures = map(np.concatenate, zip(*batch, strict=True))
        edges = edges + sparse.csr_array((np.ones(len(rows)), (rows, cols)), shape=(p, p))
        measures = measures.reshape(-1, *shape)
        bounds += len(batch) * np.quantile(measures, _RANGE, axis=0, method="median_unbiased")
        measures -= measures.mean(axis=2, keepdims=True)
        sums += measures.sum(axis=0)
        squares += np.square(measures).sum(axis=0)
        count += len(batch)
    variances = np.maximum(squares - sums**2 / count, 0) / (count - 1)
    pairs = edges.tocoo()
    inclusion = SparseSymmetric(np.zeros(p), pairs.row, pairs.col, pairs.data / count)
    lower, upper = bounds / count
    return Spread(count, lower, upper, sums / count, variances, inclusion)


def correlations_with(whole: Floats, part: Floats) -> Floats:
    """Of each measure over the nodes. It is zero if either has the same value at every node."""
    first, second = (each - each.mean(axis=1, keepdims=True) for each in (whole, part))
    norms = np.linalg.norm(first, axis=1) * np.linalg.norm(second, axis=1)
    is_defined = (np.ptp(whole, axis=1) > ROUNDING) & (np.ptp(part, axis=1) > ROUNDING)
    return np.asarray((first * second).sum(axis=1) / np.where(is_defined, norms, np.inf))


def stability_of(correlations: Iterable[Floats], n_measures: int) -> tuple[Floats, Floats, Floats]:
    """Each measure's mean correlation, the one that 95% reach, and the share that is high."""
    count, sums = 0, np.zeros((3, n_measures))
    for batch in map(np.array, _batches(correlations)):
        low = -np.quantile(-batch, STABLE_SHARE, axis=0, method="inverted_cdf")
        sums += batch.sum(axis=0), len(batch) * low, (batch >= LEAST_CORRELATION).sum(axis=0)
        count += len(batch)
    mean, low, share = sums / count
    return mean, low, share


def _batches(items: Iterable[_Item]) -> Iterator[list[_Item]]:
    rest = iter(items)
    while batch := list(islice(rest, _BATCH)):
        yield batch

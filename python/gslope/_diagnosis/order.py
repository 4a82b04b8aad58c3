"""Is the table merely sorted, by a few groups or by one quantity? Then it is no time series."""

import numpy as np
from scipy import linalg, special

from .._support.types import Floats, Positions

_MOST_GROUPS, _GROUP_ROWS = 8, 15  # more or shorter groups are a panel, whose rows count for less
_MOST_BLOCKS, _BLOCK_ROWS = 100, 10  # whose means trace a trend
# The shares of the autocorrelation that they must explain. Seven steps explain about 0.9 in wine
# and iris, 0.2 in an autoregression, and 0.65 in a panel of fifteen, which has more steps to give.
_BY_FEWER_STEPS, _BY_ALL_STEPS, _BY_A_TREND = 0.65, 0.75, 0.9
_LEFT = 0.5  # the autocorrelation of what remains, above which it is a series all the same
# A step between groups is whole within a few rows, where a drift shows half of it or less.
_STEP_ROWS, _ABRUPT = 5, 0.85
_FALSE_STEP = 0.05
_ROUNDING = 1e-12  # all that remains of columns that are themselves the order


def sorting_of(values: Floats) -> tuple[Positions, bool] | None:
    """Where runs of alike rows start, if their means explain why the standardised columns are
    autocorrelated; and whether those means follow one quantity and not separate groups."""
    n, starts = len(values), _runs_of_keys(values)
    if _explains(values, _spread(_means(values, starts), starts, n), _BY_FEWER_STEPS):
        return starts, False
    if (count := min(n // _BLOCK_ROWS, _MOST_BLOCKS)) > 1:
        starts = np.arange(count) * n // count
        means = _means(values, starts)
        axis = linalg.svd(means, full_matrices=False)[2][0]
        if _explains(values, _spread(np.outer(means @ axis, axis), starts, n), _BY_A_TREND):
            return starts, True
    if (count := min(n // _GROUP_ROWS - 1, _MOST_GROUPS)) > 1:
        starts = _steps(values, count)
        fitted = _spread(_means(values, starts), starts, n)
        share = _BY_FEWER_STEPS if len(starts) < count else _BY_ALL_STEPS
        if _explains(values, fitted, share) and _is_abrupt(values, starts):
            return starts, False
    return None


def unsorted(values: Floats, starts: Positions) -> Floats:
    """With the runs' means dealt out at random, and all else in its place."""
    means = _spread(_means(values, starts), starts, len(values))
    return np.asarray(values - means + np.random.default_rng(0).permutation(means))


def _means(values: Floats, starts: Positions) -> Floats:
    sizes = np.diff(starts, append=len(values))
    return np.asarray(np.add.reduceat(values, starts) / sizes[:, None])


def _spread(means: Floats, starts: Positions, n: int) -> Floats:
    return np.repeat(means, np.diff(starts, append=n), axis=0)


def _explains(values: Floats, fitted: Floats, share: float) -> bool:
    rest = values - fitted
    whole, left = (np.einsum("ij,ij", each[1:], each[:-1]) for each in (values, rest))
    most = _LEFT * np.square(rest).sum() + _ROUNDING * whole
    return bool(whole > 0 and left <= min((1 - share) * whole, most))


def _runs_of_keys(values: Floats) -> Positions:
    """Where rows change in the columns of few levels that sort them, one within another."""
    steps, changes = np.diff(values, axis=0), np.zeros(len(values) - 1, dtype=np.bool_)
    steps = steps[:, np.count_nonzero(np.diff(np.sort(values, axis=0), axis=0), 0) < _MOST_GROUPS]
    while True:
        rises, falls = (steps[~changes] > 0).any(axis=0), (steps[~changes] < 0).any(axis=0)
        if not (are_keys := rises != falls).any():
            return np.flatnonzero(np.append(True, changes))
        changes |= steps[:, are_keys].any(axis=1)


def _steps(values: Floats, count: int) -> Positions:
    """Binary segmentation into at most so many runs, at steps that all columns share."""
    sums = np.vstack((np.zeros(values.shape[1]), values.cumsum(axis=0)))

    def best_split(first: int, end: int) -> tuple[float, int, int, int]:
        cuts = np.arange(first + _STEP_ROWS, end - _STEP_ROWS + 1)
        if not len(cuts):
            return -1.0, first, first, end
        shares = (cuts - first) / (end - first)
        surplus = sums[cuts] - sums[first] - np.outer(shares, sums[end] - sums[first])
        gains = np.square(surplus).sum(axis=1) / (shares * (end - cuts))
        return gains.max(), first, int(cuts[gains.argmax()]), end

    runs = [best_split(0, len(values))]
    chance = special.chdtri(values.shape[1], _FALSE_STEP / len(values))
    while len(runs) < count and max(runs)[0] > chance:
        runs.sort()
        _, first, cut, end = runs.pop()
        runs += best_split(first, cut), best_split(cut, end)
    return np.sort([first for _, first, _, _ in runs])


def _is_abrupt(values: Floats, starts: Positions) -> bool:
    steps, after = np.diff(_means(values, starts), axis=0), starts[1:, None] + range(_STEP_ROWS)
    jumps = (values[after] - values[after - _STEP_ROWS]).mean(axis=1)
    sizes = np.diff(starts, append=len(values))
    weighted = steps * np.minimum(sizes[1:], sizes[:-1])[:, None]  # long runs tell the two apart
    return bool((weighted * jumps).sum() > _ABRUPT * (weighted * steps).sum())

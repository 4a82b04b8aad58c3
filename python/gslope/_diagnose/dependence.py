"""Whether rows differ in scale, are serially dependent, or are merely sorted."""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .._stats.arrays import ROUNDING
from .._stats.design_effect import (
    ColumnSample,
    DesignEffect,
    design_effect,
    sample_of,
    stretches_show_no_effect,
)
from .._stats.moments import Moments, Scaled, standardize_and_fill
from .._stats.multiple_testing import FALSE_ALARM, STEP_ALPHA
from .._support.types import Floats, Positions
from .._tables.table import Table

_WEAK_AUTOCORRELATION = 0.1  # Below this in all columns, a long table gets a quick test first.
_SORTING_COLUMNS = 32  # The most autocorrelated columns show how a table is sorted.
_SMOOTH = 0.1  # Noise and autoregressions keep the autocorrelation of differences below zero.

_OVERDISPERSED = 1.5  # times the variance that chance gives the autocorrelations
_DIFFERENT = 0.05  # Squared autocorrelations that are closer give much the same variance.
# If the two lowest frequencies hold this share of the variance, each column drifts in its own way,
# however alike their distributions are.
_DRIFTING = 0.5

_MOST_GROUPS, _GROUP_ROWS = 8, 15  # More or shorter groups are a panel, whose rows count for less.
_MOST_BLOCKS, _BLOCK_ROWS = 100, 10  # The means of such blocks trace a trend.
# A sorting must explain these shares of the autocorrelation. Seven steps explain about 0.9 in wine
# and iris, 0.2 in an autoregression, and 0.65 in a panel of fifteen, which has more steps to give.
_BY_FEWER_STEPS, _BY_ALL_STEPS, _BY_A_TREND = 0.65, 0.75, 0.9
_STILL_SERIAL = 0.5  # Residuals with a higher autocorrelation are a time series all the same.
# A step between groups is complete within a few rows, in which a drift shows half of it or less.
STEP_ROWS, _ABRUPT = 5, 0.85


class RowDependence(NamedTuple):
    """How the rows depart from independent ones of equal scale."""

    effect: DesignEffect = DesignEffect()
    columns_differ: bool = False  # in their autocorrelation
    sorted_by: str | None = None  # "groups" or "one quantity"
    smoothness: float = 0.0  # above zero in a filtered series

    @property
    def is_serial(self) -> bool:
        return self.effect.serial > 1 or self.columns_differ


def examine_rows(table: Table, cells: Scaled, moments: Moments) -> RowDependence:
    autocorrelation = moments.autocorrelation
    if len(autocorrelation) < 2:
        return RowDependence()
    if np.abs(autocorrelation).max() < _WEAK_AUTOCORRELATION and stretches_show_no_effect(cells):
        return RowDependence()
    sample = sample_of(cells)
    effect = design_effect(table.design_effect_estimates(sample))
    rows = RowDependence(effect, _autocorrelations_differ(moments, sample, effect))
    if not rows.is_serial:
        return rows

    highest = autocorrelation.argsort(kind="stable")[-_SORTING_COLUMNS:]
    second = autocorrelation[highest[-2]]
    highest = highest[autocorrelation[highest] >= min(second, second / 2)]
    unweighted = cells._replace(weights=np.empty(0))  # Weights would hide ties and order.
    values = standardize_and_fill(unweighted.cells(highest))
    if (sorting := _find_sorting(values)) is None:
        return rows._replace(smoothness=_smoothness(sample))

    # Only the autocorrelation that remains when the runs' means are permuted counts.
    starts, is_trend = sorting
    means = _step_function(sample.values, starts)
    unsorted = ColumnSample.of(sample.values - means + np.random.default_rng(0).permutation(means))
    serial = min(1 + unsorted.estimates.serial.if_significant, effect.serial)
    changes = np.diff(values, axis=0)
    is_monotone = (changes >= 0).all(axis=0) | (changes <= 0).all(axis=0)
    sorted_by = "one quantity" if is_trend or is_monotone.any() else "groups"
    return RowDependence(effect._replace(serial=serial), sorted_by=sorted_by)


def _autocorrelations_differ(moments: Moments, sample: ColumnSample, effect: DesignEffect) -> bool:
    """Whether two columns stand out from the rest at lag one, or all of them vary too widely."""
    n, p = len(sample.values), len(moments.observed)
    if p < 3:  # No two can stand out from the rest.
        return False
    variance = 1 / n
    if effect.serial > 1:  # This is Bartlett's formula for columns that all have the mean spectrum.
        power = sample.spectra.mean(axis=1)
        cosines = np.cos(2 * np.pi * np.arange(1, len(power) + 1) / n)
        cosines -= np.average(cosines, weights=power)
        variance = np.square(power * cosines).sum() / power.sum() ** 2
        if np.square(power[:2]).sum() > _DRIFTING * np.square(power).sum():
            return True
    lag_one, median = moments.autocorrelation, np.median(moments.autocorrelation)
    chi_squares = ((lag_one - median) * moments.observed / n) ** 2 / (variance * effect.size)
    # By chance, a pair would stand out as often as one column does.
    two_stand_out = np.partition(chi_squares, -2)[-2] > special.chdtri(1, FALSE_ALARM / p)
    all_vary = chi_squares.sum() > _OVERDISPERSED * special.chdtri(p - 1, FALSE_ALARM)
    is_large = np.partition(np.abs(lag_one**2 - median**2), -2)[-2] > _DIFFERENT
    return bool(is_large and (two_stand_out or all_vary))


def _smoothness(sample: ColumnSample) -> float:
    """The median autocorrelation of the first differences, or zero if that is small."""
    changes = np.diff(sample.values, axis=0)
    if sample.seen is not None:
        changes *= sample.seen[1:] * sample.seen[:-1]
    squares = np.maximum(np.einsum("ij,ij->j", changes, changes), np.finfo(float).tiny)
    median = float(np.median(np.einsum("ij,ij->j", changes[1:], changes[:-1]) / squares))
    return median if median > _SMOOTH else 0.0


def _find_sorting(values: Floats) -> tuple[Positions, bool] | None:
    """Find runs of rows whose means explain the autocorrelation of these standardised columns.

    Return the runs' first rows, and whether their means follow one trend and not separate groups.
    """
    n, starts = len(values), _runs_of_sort_keys(values)
    if _explains(values, _step_function(values, starts), _BY_FEWER_STEPS):
        return starts, False
    if (count := min(n // _BLOCK_ROWS, _MOST_BLOCKS)) > 1:
        starts = np.arange(count) * n // count
        means, sizes = _means_and_sizes(values, starts)
        axis = linalg.svd(means, full_matrices=False)[2][0]
        if _explains(values, np.outer(means @ axis, axis).repeat(sizes, axis=0), _BY_A_TREND):
            return starts, True
    if (count := min(n // _GROUP_ROWS - 1, _MOST_GROUPS)) > 1:
        starts = _binary_segmentation(values, count)
        share = _BY_FEWER_STEPS if len(starts) < count else _BY_ALL_STEPS
        if _explains(values, _step_function(values, starts), share) and _is_abrupt(values, starts):
            return starts, False
    return None


def _explains(values: Floats, fitted: Floats, share: float) -> bool:
    """Whether the fit takes this share of the autocovariance, and leaves no time series behind."""
    residuals = values - fitted
    before, after = (np.einsum("ij,ij", x[1:], x[:-1]) for x in (values, residuals))
    limit = _STILL_SERIAL * np.square(residuals).sum() + ROUNDING * before
    return bool(before > 0 and after <= min((1 - share) * before, limit))


def _runs_of_sort_keys(values: Floats) -> Positions:
    """The first row of each run, if columns of few levels sort the table, one within another."""
    has_few_levels = np.count_nonzero(np.diff(np.sort(values, axis=0), axis=0), 0) < _MOST_GROUPS
    changes = np.diff(values[:, has_few_levels], axis=0)
    is_boundary = np.zeros(len(changes), dtype=np.bool_)
    while True:
        within_runs = changes[~is_boundary]
        is_key = (within_runs > 0).any(axis=0) != (within_runs < 0).any(axis=0)
        if not is_key.any():
            return np.flatnonzero(np.append(True, is_boundary))
        is_boundary |= changes[:, is_key].any(axis=1)


def _binary_segmentation(values: Floats, count: int) -> Positions:
    """The first rows of at most `count` runs, split at change points that all columns share."""
    sums = np.vstack((np.zeros(values.shape[1]), values.cumsum(axis=0)))

    def best_split(first: int, end: int) -> tuple[float, int, int, int]:
        splits = np.arange(first + STEP_ROWS, end - STEP_ROWS + 1)
        if not len(splits):
            return -1.0, first, first, end
        shares = (splits - first) / (end - first)
        cusum = sums[splits] - sums[first] - np.outer(shares, sums[end] - sums[first])
        gains = np.square(cusum).sum(axis=1) / (shares * (end - splits))
        return gains.max(), first, int(splits[gains.argmax()]), end

    runs = [best_split(0, len(values))]
    critical_gain = special.chdtri(values.shape[1], STEP_ALPHA / len(values))
    while len(runs) < count and max(runs)[0] > critical_gain:
        runs.sort()
        _, first, split, end = runs.pop()
        runs += best_split(first, split), best_split(split, end)
    return np.sort([first for _, first, _, _ in runs])


def _is_abrupt(values: Floats, starts: Positions) -> bool:
    """Whether the means change in jumps and not by drifting. Long runs show that best."""
    means, sizes = _means_and_sizes(values, starts)
    steps, after = np.diff(means, axis=0), starts[1:, None] + range(STEP_ROWS)
    jumps = (values[after] - values[after - STEP_ROWS]).mean(axis=1)
    weighted = steps * np.minimum(sizes[1:], sizes[:-1])[:, None]
    return bool((weighted * jumps).sum() > _ABRUPT * (weighted * steps).sum())


def _step_function(values: Floats, starts: Positions) -> Floats:
    """Replace each row by the mean of its run."""
    means, sizes = _means_and_sizes(values, starts)
    return means.repeat(sizes, axis=0)


def _means_and_sizes(values: Floats, starts: Positions) -> tuple[Floats, Positions]:
    sizes = np.diff(starts, append=len(values))
    return np.add.reduceat(values, starts) / sizes[:, None], sizes

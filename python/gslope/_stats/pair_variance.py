"""The sampling variance of each pair's correlation.

For two independent columns it is f² / n, where n is the table's effective sample size and f is the
pair's factor. A fit multiplies the pair's penalty by f, and the evidence its standard error.

f is the product of the `..._factors` below, each for one cause: unequal autocorrelations and rare
values, or missing values. The evidence adds to it in evidence_variance.py. For subjects, or for
correlations that change along a series, f² comes from jackknife.py.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._support.types import Floats, Positions
from .arrays import FEWEST_ROWS, count_observed, cross
from .design import Design
from .design_effect import ColumnSample
from .moments import Moments, Scaled
from .nulls import normal_null

# Opposite autocorrelations give a design effect below one, but no estimate is trusted below this.
_LEAST_EFFECT = 0.5
_MOST_COLUMNS = 2000  # a wider table gets one factor, as the sparse solver cannot take one per pair
_EXTREME_COLUMNS = 100  # so many of each kind represent such a table
SIMILAR_FACTORS = 1.03  # factors within this ratio are replaced by the largest
_UNREACHABLE = 1.001  # a critical value that no correlation exceeds

# A fit converges slowly if a pair's shared rows count for less than this share of their number.
_LEAST_VARIANCE = 0.5
# A correlation of few rows is bounded. If its columns are normal, its tail at three standard errors
# is that of a normal distribution with this many more rows.
_LIGHT_TAIL_ROWS = 3


def pair_factors(
    cells: Scaled, moments: Moments, n: float, tail: float, *, by_shape: bool, size: float | None
) -> float | Floats:
    """Each pair's critical value over that of n normal rows, or one such factor for all pairs.

    If the design effect's `size` is given, Bartlett's formula gives each pair its own effective
    sample size. With `by_shape`, the columns' skewness and kurtosis shift the critical value.
    """
    p, z = len(moments.observed), -float(special.ndtri(tail / 2))
    critical = _critical_r(z, n)
    columns, counts = _representative_columns(moments)
    pair_n: float | Floats = n
    if size is not None:
        series = ColumnSample.of(cells.cells(columns))
        # Correlated columns have correlated periodograms, which must not count as variance.
        inflation = np.maximum((1 + series.correlation**2) / (1 + critical**2), 1)
        variances = cross(series.spectra, series.spectra) / inflation
        variances = np.maximum(variances, _LEAST_EFFECT / len(cells.values))
        pair_n = np.maximum(1 + 1 / (size * variances), FEWEST_ROWS)
    # The first ratio suits the penalty's largest weight, and the second its smallest ones.
    factors = np.maximum(_critical_r(z, pair_n) / critical, np.sqrt((n - 1) / (pair_n - 1)))
    if by_shape:
        moments = moments.among(columns)
        observed = moments.observed / len(cells.values)
        shift = _cornish_fisher_shift(z, moments, pair_n * np.outer(observed, observed))
        factors = factors + shift / (np.sqrt(pair_n) * critical)
    np.fill_diagonal(factors, factors[0, 1])  # the diagonal is no pair, so must not be an extreme
    if factors.max() < SIMILAR_FACTORS * factors.min():
        return float(factors.max())
    if p > _MOST_COLUMNS:
        return _common_factor(z, factors, np.outer(counts, counts) - np.diag(counts))
    return np.asarray((factors + factors.T) / 2)


def _critical_r(z: float, n: float | Floats) -> Floats:
    """Solves z² = −(n − 2.5) log(1 − r²), which is close to `normal_null` and far cheaper."""
    return np.asarray(np.sqrt(-np.expm1(-(z**2) / (n - 2.5))))


def _cornish_fisher_shift(z: float, moments: Moments, n: Floats) -> Floats:
    """By how many standard errors each pair's two-sided null quantile lies beyond z."""
    skewness = np.outer(moments.skewness, moments.skewness) / np.sqrt(n)
    kurtosis = np.outer(moments.unbiased_kurtosis, moments.unbiased_kurtosis) / n
    # A count of coincidences has its squared skewness as kurtosis, which the skewness term covers.
    kurtosis = np.maximum(kurtosis - skewness**2, 0)
    # One tail grows by exp(tilt) and the other shrinks by it. The root damps it as Poisson's does.
    tilt = z * (z**2 - 1) / 6 * skewness / np.sqrt(1 + z * np.abs(skewness) / 6)
    # For the rarest values the expansion overshoots, and Bernstein's bound is the smaller.
    by_kurtosis = np.minimum(kurtosis * max(z**3 - 3 * z, 0) / 24, np.sqrt(kurtosis) * z**2 / 6)
    return np.asarray((np.logaddexp(tilt, -tilt) - np.log(2)) / z + by_kurtosis)


def _representative_columns(moments: Moments) -> tuple[Positions, Floats]:
    """Columns, and how many each stands for. The extreme ones decide the tail, so all are kept."""
    p = len(moments.observed)
    if p <= _MOST_COLUMNS:
        return np.arange(p), np.ones(p)
    measures = np.abs(moments.autocorrelation), moments.kurtosis
    extreme = np.unique(np.argsort(measures, kind="stable")[:, -_EXTREME_COLUMNS:])
    others = np.delete(np.arange(p), extreme)
    drawn = np.random.default_rng(0).choice(others, 2 * _EXTREME_COLUMNS, replace=False)
    counts = np.repeat([1, len(others) / len(drawn)], [len(extreme), len(drawn)])
    return np.concatenate((extreme, drawn)), counts


def _common_factor(z: float, factors: Floats, counts: Floats) -> float:
    """The one factor under which as many null pairs pass as under their own factors."""
    from scipy.optimize import brentq

    def excess(factor: float) -> float:
        tails = special.ndtr(-z * factor / factors)
        return float(np.average(tails, weights=counts) - special.ndtr(-z))

    return float(brentq(excess, factors.min(), factors.max(), rtol=1e-3))


def combined_factors(factors: Floats, *others: Floats | None) -> Floats:
    """The factors of independent causes multiply."""
    return math.prod((other for other in others if other is not None), start=factors)


def least_rank_factor(n_rows: int, tail: float) -> float:
    """The least f for ranks, since two of their n! orders give ±1 however small the tail is."""
    if (chance := 2 / special.factorial(n_rows)) <= tail:
        return 1.0
    return float(_UNREACHABLE / normal_null(n_rows)(np.array(chance)))


def overlap_factors(overlap: Floats, n: int) -> Floats:
    """f for pairwise-complete correlations, where `overlap` counts each pair's rows."""
    return np.sqrt((n - 1) / np.maximum(overlap - 1, 1))


def imputation_factors(information: Floats, n: int) -> Floats:
    """f for correlations that EM has filled in, which shrinks them and their standard errors.

    No pair counts for less than one row, or its penalty could vanish.
    """
    return np.sqrt(np.maximum(information, 1 / n))


def regression_factors(design: Design, values: Floats) -> Floats:
    """f for incomplete residuals, which lose a larger share of their degrees of freedom."""
    left_if_complete = 1 - (design.complete.ranks[0] - 1) / len(values)
    left = 1 - (design.regression(values).ranks - 1) / count_observed(values)
    column_factors = np.maximum(left_if_complete / left, 1) ** 0.25
    return np.outer(column_factors, column_factors)


def extra_information(scores: Floats, overlap: Floats, is_selected: NDArray[np.bool_]) -> Floats:
    """The term (r_ij − n_ij) / n of f², for a pair's variances in the n_ij rows that it shares.

    `scores` are standardised, with NaN where missing. On average their sum of products has the null
    variance r_ij = n_ij. But few rows can have any variance by chance, and a large one makes a
    false edge likely. A small one counts in full only if missingness selected it, as a skip pattern
    does. In skewed columns it only means that the rare values lie elsewhere.
    """
    n, moments = len(scores), Scaled.of(scores).moments()
    seen = np.asfortranarray(~np.isnan(scores), dtype=np.float64)
    cells = np.asfortranarray(np.nan_to_num(scores))
    squares = cross(cells**2, seen) - cross(cells, seen) ** 2 / overlap.diagonal()
    skew = np.abs(np.outer(moments.skewness, moments.skewness))
    # By Edgeworth's series, the tail is less light if both columns are skewed or both are flat.
    extra_rows = _LIGHT_TAIL_ROWS - (skew**2 + np.outer(moments.kurtosis, moments.kurtosis)) / 2
    extra_rows = np.clip(extra_rows, 0, _LIGHT_TAIL_ROWS) * (1 - overlap / n)
    variance = squares * squares.T / np.maximum(overlap + extra_rows, 1)
    least = np.minimum(_LEAST_VARIANCE * (1 + skew), 1) * overlap
    return np.asarray((np.where(is_selected, variance, np.maximum(variance, least)) - overlap) / n)

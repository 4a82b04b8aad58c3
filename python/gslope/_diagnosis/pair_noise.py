"""Are some pairs noisier than the effective sample size says? Then their penalty is raised.

That is so where columns have rare values, or differ in their autocorrelation.
"""

import numpy as np
from scipy import special

from .._input.gaps import FEWEST_ROWS
from .._likelihoods.model import Scores
from .._penalty.nulls import normal_null
from .._support.algebra import cross
from .._support.types import Floats, Positions
from .columns import Shapes
from .design_effect import DesignEffect, Standardised

_FALSE_ALARM = 0.002
_SPREAD = 1.5  # times the variance that chance gives the columns' autocorrelations
_DIFFERENT = 0.05  # squared autocorrelations that are closer give much the same variance
# The share of the variance that lies in the two slowest waves, from which each column has a drift
# of its own, however alike their laws are.
_DRIFTING = 0.5
_LEAST_EFFECT = 0.5  # opposite autocorrelations gain rows, but no estimate is trusted further
_MOST_COLUMNS = 2000  # with a factor for each pair, which the sparse form cannot take
_EXTREMES = 100  # columns of each kind, that stand for a wider table
_BEYOND_ONE = 1.001
_ALIKE = 1.03  # factors that differ by less become one


def autocorrelations_differ(shapes: Shapes, sample: Standardised, effect: DesignEffect) -> bool:
    """Whether two columns stand out from the rest at lag one, or all of them spread too widely."""
    n, p = len(sample.values), len(shapes.observed)
    if p < 3:  # no two can stand out from the rest
        return False
    variance = 1 / n
    if effect.serial > 1:  # Bartlett's, for columns that all have the mean spectrum
        power = sample.spectra.mean(axis=1)
        cosines = np.cos(2 * np.pi * np.arange(1, len(power) + 1) / n)
        cosines -= np.average(cosines, weights=power)
        variance = np.square(power * cosines).sum() / power.sum() ** 2
        if np.square(power[:2]).sum() > _DRIFTING * np.square(power).sum():
            return True
    own, usual = shapes.autocorrelation, np.median(shapes.autocorrelation)
    squares = ((own - usual) * shapes.observed / n) ** 2 / (variance * effect.size)
    # The pair would be as likely by chance as one such column is.
    second = special.chdtri(1, _FALSE_ALARM / p)
    is_spread = squares.sum() > _SPREAD * special.chdtri(p - 1, _FALSE_ALARM)
    is_large = np.partition(np.abs(own**2 - usual**2), -2)[-2] > _DIFFERENT
    return bool(is_large and (is_spread or np.partition(squares, -2)[-2] > second))


def pair_noise(
    cells: Scores, shapes: Shapes, n: float, tail: float, *, by_shape: bool, size: float | None
) -> float | Floats:
    """Each pair's critical value over that of n normal rows, or one number for all pairs.

    Given the design effect's `size`, each pair gets the rows that its own spectra leave it.
    """
    p, z = len(shapes.observed), -float(special.ndtri(tail / 2))
    columns, counts = _representatives(shapes)
    rows: float | Floats = n
    if size is not None:
        series = Standardised.of(cells.of(columns))
        # Periodograms also go together because their columns do, which must not count as noise.
        shared = np.maximum((1 + series.correlation**2) / (1 + _critical(z, n) ** 2), 1)
        variances = cross(series.spectra, series.spectra) / shared
        variances = np.maximum(variances, _LEAST_EFFECT / len(cells.values))
        rows = np.maximum(1 + 1 / (size * variances), FEWEST_ROWS)
    # The first ratio is that of the largest weight, and the second that of the smallest ones.
    factors = np.maximum(_critical(z, rows) / _critical(z, n), np.sqrt((n - 1) / (rows - 1)))
    if by_shape:
        own = shapes.among(columns)
        share = own.observed / len(cells.values)
        shift = _shift(z, own, rows * np.outer(share, share))
        factors = factors + shift / (np.sqrt(rows) * _critical(z, n))
    np.fill_diagonal(factors, factors[0, 1])  # which is no pair's, and must not be an extreme
    if factors.max() < _ALIKE * factors.min():
        return float(factors.max())
    if p > _MOST_COLUMNS:
        return _pooled(z, factors, np.outer(counts, counts) - np.diag(counts))
    return np.asarray((factors + factors.T) / 2)


def coarseness(n_rows: int, tail: float) -> float:
    """The least noise of ranks. Two of their n! orders agree perfectly, however small the tail."""
    if (chance := 2 / special.factorial(n_rows)) <= tail:
        return 1.0
    return float(_BEYOND_ONE / normal_null(n_rows)(np.array(chance)))


def _critical(z: float, rows: float | Floats) -> Floats:
    """Close to the normal null model's, and far cheaper for many pairs."""
    return np.asarray(np.sqrt(-np.expm1(-(z**2) / (rows - 2.5))))


def _shift(z: float, shapes: Shapes, rows: Floats) -> Floats:
    """How many errors the two-sided quantile moves out, by Cornish and Fisher's expansion."""
    skewness = np.outer(shapes.skewness, shapes.skewness) / np.sqrt(rows)
    # Counts of coincidences have a kurtosis of their squared skewness, which the first term covers.
    kurtosis = np.maximum(np.outer(shapes.peak, shapes.peak) / rows - skewness**2, 0)
    # One tail grows by the exponential of this, and the other shrinks. The root damps it as
    # Poisson's law does.
    tilt = z * (z**2 - 1) / 6 * skewness / np.sqrt(1 + z * np.abs(skewness) / 6)
    # For the rarest values the expansion overshoots, and Bernstein's bound is the smaller.
    peaked = np.minimum(kurtosis * max(z**3 - 3 * z, 0) / 24, np.sqrt(kurtosis) * z**2 / 6)
    return np.asarray((np.logaddexp(tilt, -tilt) - np.log(2)) / z + peaked)


def _representatives(shapes: Shapes) -> tuple[Positions, Floats]:
    """Columns, and how many each stands for. The most extreme ones decide the tail."""
    p = len(shapes.observed)
    if p <= _MOST_COLUMNS:
        return np.arange(p), np.ones(p)
    measures = np.abs(shapes.autocorrelation), shapes.kurtosis
    extreme = np.union1d(*(each.argsort(kind="stable")[-_EXTREMES:] for each in measures))
    others = np.delete(np.arange(p), extreme)
    drawn = np.random.default_rng(0).choice(others, 2 * _EXTREMES, replace=False)
    counts = np.repeat([1, len(others) / len(drawn)], [len(extreme), len(drawn)])
    return np.concatenate((extreme, drawn)), counts


def _pooled(z: float, factors: Floats, pairs: Floats) -> float:
    """The one factor under which as many pairs pass by chance."""
    from scipy.optimize import brentq

    def excess(factor: float) -> float:
        return float(
            np.average(special.ndtr(-z * factor / factors), weights=pairs) - special.ndtr(-z)
        )

    return float(brentq(excess, factors.min(), factors.max(), rtol=1e-3))

"""Is a column far from normal? If so, its normal scores take its place."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from .. import _core
from .._input.tables import Table, check_scales
from .._likelihoods.em.tails import weigh_rows
from .._likelihoods.margins import latent_scores
from .._likelihoods.model import Scores
from .._likelihoods.ranks import Ranks
from .._likelihoods.suiting import robust_errors
from .._options import Options
from .._support.types import Floats, Positions
from .idle_rows import mean_squares

TOLERATED = 1.1  # times the error rate that was asked for
_FALSE_ALARM = 0.005  # the chance that any column of a normal table looks skewed to one side
SKEWED, PEAKED = 0.5, 1.0  # less skewness or excess kurtosis than this costs next to no power
# The sample moments of normal columns have longer tails than their standard errors suggest.
_SKEWNESS_SLACK, _KURTOSIS_SLACK = 1.15, 2.0


class Shapes(NamedTuple):
    """Of each column's observed cells."""

    observed: Floats
    mean: Floats
    deviation: Floats
    skewness: Floats
    kurtosis: Floats  # in excess of the normal law's
    autocorrelation: Floats  # at lag one

    @classmethod
    def of(cls, cells: Scores) -> Self:
        return cls(*_core.column_shapes(*cells))

    def among(self, columns: Positions) -> Self:
        return type(self)(*(each[columns] for each in self))

    @property
    def peak(self) -> Floats:
        """The kurtosis, less what so many normal values have on average."""
        return self.kurtosis + 6 / (self.observed + 1)


def correlated_cells(table: Table, options: Options) -> Scores:
    """What the model will correlate: the values, their ranks, or rows under Student weights."""
    p = table.n_features
    if options.uses_ranks:
        return Scores(Ranks.of("spearman", table.values).centred, np.zeros(p), np.ones(p))
    if options.model != "tslope":
        return _plain_cells(table)
    median, unit, _ = table.robust
    counts = p - np.isnan(table.values).sum(axis=1, dtype=np.float64) if table.has_gaps else p
    weights = weigh_rows(counts * mean_squares(table, median, unit), counts, options, table)[0]
    return Scores(table.values, median, unit, weights)


def _plain_cells(table: Table) -> Scores:
    check_scales(table.span, table.names)
    anchor = np.nanmin(table.values, axis=0) if table.has_gaps else table.values[0].copy()
    return Scores(table.values, anchor, table.span)


def far_from_normal(shapes: Shapes, n_rows: int, tail: float) -> Positions:
    """Those whose skewness or kurtosis is both large and beyond chance.

    In few rows no single column may show it. So if the others still spoil the tail, all count.
    """
    n, p = shapes.observed, len(shapes.observed)
    z = -special.ndtri(_FALSE_ALARM / p)
    cell = -special.ndtri(_FALSE_ALARM / (p * n_rows))  # the largest of a normal table
    skewed = np.maximum(_SKEWNESS_SLACK * z * np.sqrt(6 / n), cell**3 / n).clip(SKEWED)
    peaked = np.maximum(_KURTOSIS_SLACK * z * np.sqrt(24 / n), cell**4 / n).clip(PEAKED)
    is_far = (np.abs(shapes.skewness) > skewed) | (shapes.kurtosis > peaked)
    if tail_inflation(shapes.among(np.flatnonzero(~is_far)), n_rows, tail) > TOLERATED:
        return np.arange(p)
    return np.flatnonzero(is_far)


def tail_inflation(shapes: Shapes, n_rows: int, tail: float, row_share: float = 1.0) -> float:
    """How many times too often independent pairs pass the normal critical value of this tail.

    Under permutation, a pair's correlation has skewness g_i g_j / sqrt(n) and extra kurtosis
    k_i k_j / n. Edgeworth's series turns their means over the pairs into that factor.
    """
    n = shapes.observed
    if len(n) < 2:
        return 1.0
    root = n * np.sqrt(row_share / n_rows)  # two columns share about the product of theirs in rows
    skew = (shapes.skewness**2 - 6 * (n - 2) / ((n + 1) * (n + 3))) / root
    square = float(special.ndtri(tail / 2)) ** 2
    fourth, sixth = square**2 - 6 * square + 3, square**3 - 15 * square**2 + 45 * square - 15
    peak = mean_over_pairs(shapes.peak / root)
    # At a mild tail the series credits skewness with a gain, which strong skewness does not give.
    return 1 + peak * fourth / 24 + mean_over_pairs(skew) * max(sixth, 0) / 72


def mean_over_pairs(values: Floats) -> float:
    """Of their products. One odd column among normal ones does no harm."""
    return float(values.sum() ** 2 - np.square(values).sum()) / (len(values) * (len(values) - 1))


def scorable(table: Table, columns: Positions) -> Positions:
    """The ranks of residuals that once were ties would follow what was taken out."""
    return columns if table.design is None else np.setdiff1d(columns, table.design.tied_columns)


def with_scores(table: Table, columns: Positions, nu: float = np.inf) -> Table:
    """With these columns as normal or Student scores, of no particular mean or variance."""
    is_whole = len(columns) == table.n_features
    cells = table.values if is_whole else table.values[:, columns]
    if (design := table.design) is None:
        scores = latent_scores(cells, nu)
    else:  # least squares has spread each extreme value over its group
        scores = design.regression(cells).residuals(latent_scores(robust_errors(design, cells), nu))
    if is_whole:
        values = scores
    else:
        values = np.array(table.values, order="F")
        values[:, columns] = scores
    return replace(table.with_values(values), unscored=table.values)


def in_units_of(table: Table, original: Table, columns: Positions) -> Table:
    """Gives these columns the original's means and variances. It takes over the table's memory."""
    (mean, deviation), (own_mean, own_deviation) = moments_of(original), moments_of(table)
    origin, stretch, shift = np.zeros(len(mean)), np.ones(len(mean)), np.zeros(len(mean))
    origin[columns], shift[columns] = own_mean[columns], mean[columns]
    stretch[columns] = (deviation / own_deviation)[columns]
    values = table.values
    values -= origin
    values *= stretch
    values += shift
    return replace(table, values=values, span=table.span * stretch)


def moments_of(table: Table) -> tuple[Floats, Floats]:
    shapes = Shapes.of(cells := _plain_cells(table))
    return cells.location + cells.scale * shapes.mean, cells.scale * shapes.deviation

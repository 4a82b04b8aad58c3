"""Removing each subject's own means and scales from its rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._input.labels import column_label
from .._options import Options
from .._stats.arrays import ROUNDING, column_range, cross, means_by, product, sums_by
from .._stats.moments import Scaled
from .._stats.normality import default_tail, far_from_normal
from .._stats.ranks import normal_scores
from .._stats.robust import in_robust_units
from .._stats.ties import hidden_by_ties, without_negligible
from .._support.types import Floats, Names, Positions
from .._tables.table import Table
from .ties import hidden_in, hidden_shares

FEWEST_SUBJECTS = 5  # With fewer, an edge would have to lie some fifty standard errors from zero.
# A subject with so many rows is "long", and gets a scale for each column. With fewer, those scales
# would be mostly noise, which weakens every correlation.
_LONG = 10
_TIE_SUBJECTS = 30  # long subjects in which ties are sought
_DECIMALS = 10  # Standardised values differ beyond these only by rounding error.
_TYLER_STEPS = 6  # Each leaves at most about a third of the error.
# A subject's noisy scale, or its ranks, hide this share of a variance, divided by its rows.
_HIDDEN_BY_SCALES, _HIDDEN_BY_RANKS = 0.5, 1.5


class Population(NamedTuple):
    table: Table  # standardised within subjects, and sorted by them
    ranked: Positions  # the columns that became normal scores on the way
    ties: Floats  # the share of each column's variance that ties hide
    hidden: Floats  # the same, plus what the subjects' scales and ranks hide
    row_efficiency: float  # what is left of a row once its subject's scale is estimated
    flat_cells: int  # how many became missing because they did not vary within their subject
    unscaled: Floats  # the rows less their subjects' means, in which a total is still a sum


class _Subjects:
    """The subjects of rows that are sorted by subject."""

    def __init__(self, codes: Positions) -> None:
        _, self.codes, self.sizes = np.unique(codes, return_inverse=True, return_counts=True)
        self.is_long = self.sizes[self.codes] >= _LONG  # for each row
        runs = np.split(np.arange(len(codes)), self.sizes.cumsum()[:-1])
        self.long_runs = [rows for rows in runs if len(rows) >= _LONG]

    def sums(self, values: Floats) -> Floats:
        """Replace each row by the sum over its subject."""
        return sums_by(self.codes, len(self.sizes), values)[self.codes]

    def centred(self, values: Floats) -> Floats:
        return values - means_by(self.codes, values)[self.codes]


def within_subjects(table: Table, all_codes: Positions, options: Options) -> Population:
    """`all_codes` has the subject of each of the caller's rows."""
    codes = all_codes[table.row_positions]
    usable = np.flatnonzero(np.bincount(codes)[codes] > 1)
    require_subjects(codes[usable])
    rows = usable[codes[usable].argsort(kind="stable")]
    subjects, unscored = _Subjects(codes[rows]), table.without_scores()
    given, p, sizes = table.values[rows] / table.span, table.n_features, subjects.sizes
    unscaled, ties = subjects.centred(unscored.values[rows] / unscored.span), np.zeros(p)
    if options.may_rank:
        ties = hidden_in(hidden_shares(unscored), unscored, unscaled * unscored.span)
        # Ratings that were standardised within each subject tie only there.
        if shares := [hidden_by_ties(given[run]) for run in subjects.long_runs[:_TIE_SUBJECTS]]:
            ties = np.maximum(ties, without_negligible(np.median(shares, axis=0), len(rows)))
    if table.linear_values is not unscored.values:
        unscaled = subjects.centred(table.linear_values[rows] / unscored.span)

    # Standardise within subjects, using normal scores for the non-normal columns.
    values = _standardized(given, subjects, table.names)
    ranked = np.arange(p if options.uses_ranks else 0)
    if options.correlation == "auto" and p > 1:
        ranked = far_from_normal(Scaled.of(values).moments(), len(rows), default_tail(p))
    if len(ranked):
        given[:, ranked] = _scores(given[:, ranked], subjects)
        scored = _standardized(given, subjects, table.names)
        if not (options.uses_ranks or subjects.is_long.all()):
            # Ranks across short subjects do harm if it is their means that are far from normal.
            ranked = ranked[(_kurtosis(scored) < _kurtosis(values))[ranked]]
        values[:, ranked] = scored[:, ranked]
    has_values = ~np.isnan(values).all(axis=1)
    placed = table.with_row_info_of(rows[has_values])
    within, has_missing = Table.of(values[has_values], table.labels), bool(np.isnan(values).any())
    within = replace(within, has_missing=has_missing, places=placed.places, kept=placed.kept)
    flat_cells = int((np.isnan(values) & ~np.isnan(given))[has_values].sum())

    # Find what the estimated scales and the ranks cost.
    loss = np.where(np.isin(np.arange(p), ranked), _HIDDEN_BY_RANKS, _HIDDEN_BY_SCALES)
    hidden = ties + loss * np.mean((sizes >= _LONG) / sizes)
    if not subjects.is_long.all():
        # A log scale that varies by t between subjects multiplies the kurtosis by exp(4 t²), and
        # every correlation by exp(-t²). Their common scales take up about half of that kurtosis.
        inflation = 1 + 2 * np.nan_to_num(_kurtosis(values[~subjects.is_long])).clip(0) / 3
        hidden += (1 - inflation**-0.25) * np.mean(sizes < _LONG)
    freedom = p * (sizes - 1)
    efficiency = float(np.mean(np.where(sizes < _LONG, freedom / (freedom + 2), 1)))
    unscaled = in_robust_units(unscaled)
    return Population(within, ranked, ties, hidden, efficiency, flat_cells, unscaled)


def require_subjects(codes: Positions) -> int:
    if (count := len(np.unique(codes))) < FEWEST_SUBJECTS:
        raise ValueError(
            f"too few subjects: {count} have two or more usable rows, and the errors come from the "
            f"differences between at least {FEWEST_SUBJECTS}. If each row is its own subject, "
            "leave out subjects. For the network of just these few, pass adjust(X, covariates=...) "
            "with their labels as text"
        )
    return count


def _standardized(values: Floats, subjects: _Subjects, names: Names) -> Floats:
    """A column that is constant within a long subject says nothing there, and becomes missing."""
    counts, centred = subjects.sums(1.0 - np.isnan(values)), subjects.centred(values)
    centred[counts < 2] = np.nan
    deviations = np.sqrt(subjects.sums(np.nan_to_num(centred) ** 2) / np.maximum(counts - 1, 1))
    varies = deviations > ROUNDING * np.abs(values)
    if len(constant := np.flatnonzero(~varies.any(axis=0))):
        raise ValueError(
            f"{column_label(names, constant[0])} does not vary within any subject, so it has no "
            "place in their networks; drop it"
        )
    centred[~varies] *= 0  # This keeps any NaN.
    centred[subjects.is_long] /= np.where(varies, deviations, np.nan)[subjects.is_long]
    if not subjects.is_long.all():
        _scale_short_subjects(centred, subjects)
    # Values that are equal in two subjects must still tie when they are ranked.
    return centred.round(_DECIMALS, out=centred)


def _scale_short_subjects(values: Floats, subjects: _Subjects) -> None:
    """Give each one scale for all columns, by Tyler's iteration, which keeps the correlations."""
    n, p = values.shape
    is_short, seen, cells = ~subjects.is_long, ~np.isnan(values), np.nan_to_num(values)
    freedom = seen * (1 - 1 / subjects.sizes)[subjects.codes, None]
    subject_freedom = np.maximum(subjects.sums(freedom.sum(axis=1)), 0.5)
    column_freedom = np.maximum(freedom[is_short].sum(axis=0), 0.5)
    precision = np.eye(p)
    for _ in range(_TYLER_STEPS):
        distances = (product(cells, precision) * cells).sum(axis=1)
        mean_squares = (subjects.sums(distances) / subject_freedom)[is_short]
        short = cells[is_short] / np.sqrt(np.where(mean_squares > 0, mean_squares, 1))[:, None]
        variances = np.square(short).sum(axis=0) / column_freedom
        cells[is_short] = short / np.sqrt(np.where(variances > 0, variances, 1))
        # Adding p imaginary independent rows makes sure that there is an inverse.
        covariance = (cross(cells, cells) + p * np.eye(p)) / (n - len(subjects.sizes) + p)
        precision = linalg.inv(covariance)
    np.copyto(values, cells, where=seen)


def _scores(values: Floats, subjects: _Subjects) -> Floats:
    """Normal scores within each long subject, and within all short ones together."""
    scores = values.copy()
    for rows in filter(len, (*subjects.long_runs, np.flatnonzero(~subjects.is_long))):
        if len(varying := np.flatnonzero(column_range(values[rows]) > 0)):
            scores[np.ix_(rows, varying)] = normal_scores(values[np.ix_(rows, varying)])
    return scores


def _kurtosis(values: Floats) -> Floats:
    return Scaled.of(values).moments().kurtosis

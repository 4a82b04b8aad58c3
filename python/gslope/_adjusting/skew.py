"""Skewed columns on which the effects multiply. They become normal scores before the regression.

Where effects add to a skewed error, it is the residuals that need scores, and a fit gives them.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._diagnosis.columns import PEAKED, SKEWED, Shapes
from .._diagnosis.design_effect import Standardised
from .._input.design import Design
from .._likelihoods.margins import normal_margins, normal_scores
from .._likelihoods.model import Scores
from .._support.types import Floats, Positions
from .lack_of_fit import FALSE_ALARM, FEWEST_TESTED, components, fenced, sampled

# In standard errors: the gain of all doubtful columns together, and the mean gain of each.
_SURE, _USUAL = 3.0, 1.0
_LEFT = 0.5  # of the dependence; scores that leave more have not found its cause
_ROWS_A_TERM = 20  # with fewer, a large error sets its own fitted value far out to either side
# Principal components stand in for the factors. Among few columns, each would be a column itself.
_USUAL_FACTORS, _COLUMNS_A_FACTOR = 3, 5


def multiplicative_columns(
    values: Floats, design: Design, candidates: Positions, n_factors: int | None
) -> Positions:
    """Those whose residuals' sizes follow their fitted values, and do so far less as scores."""
    n = len(values)
    seen = np.count_nonzero(~np.isnan(values), axis=0) - (n - design.worth)
    candidates = candidates[seen[candidates] >= FEWEST_TESTED]
    if not len(candidates) or (n_factors == 0 and design.worth == n):
        return np.arange(0)
    cells = fenced(values[:, candidates])
    shapes = Shapes.of(Scores(cells, np.nanmean(cells, axis=0), np.nanstd(cells, axis=0)))
    degree = 2 if n_factors == 0 and _ROWS_A_TERM * (n - design.worth) <= n else 1
    is_far = np.abs(shapes.skewness) > SKEWED
    is_far |= (np.abs(shapes.kurtosis) > PEAKED) & (degree > 1)
    if not is_far.any():
        return np.arange(0)
    if n_factors != 0 and is_far.mean() > 0.5:  # a few skewed columns do not sway the factors
        sample = normal_scores(values[:, sampled(values)])
        count = min(n_factors or _USUAL_FACTORS, min(sample.shape) // _COLUMNS_A_FACTOR)
        residuals = Standardised.of(design.residuals(sample)).values
        design = design.with_scores(components(residuals, count))
    elif design.worth == n:
        return np.arange(0)
    columns = candidates[is_far]
    before = _dependence(cells[:, is_far], design, degree)
    after = _dependence(normal_scores(values[:, columns]), design, degree)
    return np.asarray(columns[_gain_from_scores(before, after, len(candidates))])


def _gain_from_scores(before: Floats, after: Floats, tests: int) -> NDArray[np.bool_]:
    """The doubtful columns go together, and follow a sure majority unless they speak against it."""
    is_sure = (before - after > -special.ndtri(FALSE_ALARM / tests)) & (after < _LEFT * before)
    if not (count := np.sum(~is_sure)):
        return np.asarray(is_sure)
    had, left = before[~is_sure].mean(), after[~is_sure].mean()
    gain = had - left > max(_USUAL, _SURE / np.sqrt(count)) and left < _LEFT * had
    return np.asarray(is_sure | gain | (is_sure.mean() > 0.5 and had > left))


def _dependence(cells: Floats, design: Design, degree: int) -> Floats:
    """Of the residuals' sizes on a polynomial in the fitted values, in standard errors."""
    residuals = design.regression(cells).residuals(cells)
    residuals[design.is_spent()] = np.nan
    sizes, line = (Standardised.of(each).values for each in (np.abs(residuals), cells - residuals))
    squares, is_seen = np.square(np.mean(sizes * line, axis=0)), ~np.isnan(residuals)
    if degree > 1:
        bend = np.where(is_seen, line**2 - line * np.mean(line**3, axis=0), np.nan)
        squares += np.square(np.mean(sizes * Standardised.of(bend).values, axis=0))
    return np.asarray(np.sqrt(squares * np.count_nonzero(is_seen, axis=0)))


def margins_of(cells: Floats, rows: Positions) -> list[Floats]:
    """For each column, rising values above their scores, which have its mean and variance."""
    if not cells.size:
        return []
    usual = cells[rows]
    cells = usual if (np.fmin.reduce(usual) < np.fmax.reduce(usual)).all() else cells
    margins = normal_margins(cells)
    for margin, mean, unit in zip(margins, np.nanmean(cells, 0), np.nanstd(cells, 0), strict=True):
        margin[1] = mean + unit * margin[1]
    return margins


def with_margins(values: Floats, columns: Positions, margins: list[Floats]) -> Floats:
    """Beyond a margin the scores grow as a logarithm, so that an outlying row remains one."""
    scored = np.array(values, order="F") if len(columns) else values
    for column, (knots, scores) in zip(columns, margins, strict=True):
        cells = values[:, column]
        beyond = (cells - cells.clip(knots[0], knots[-1])) / np.ptp(knots)
        excess = scores.std() * np.sign(beyond) * np.log1p(np.abs(beyond))
        scored[:, column] = np.interp(cells, knots, scores) + excess
    return scored

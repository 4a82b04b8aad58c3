"""Tied values, which show only between which cuts their latent values lie."""

from enum import Enum, auto

import numpy as np
from scipy import special

from .._diagnosis.design_effect import sampled_columns
from .._input.tables import Table
from .._likelihoods.ranks import Ranks
from .._support.types import Floats, Positions

# Over the root of the rows. A smaller hidden share makes an indirect link look direct by under a
# tenth of a standard error.
_NEGLIGIBLE = 0.3
_GLANCE = 1024  # rows, in which any ties that matter show
_MOST_COLUMNS = 600  # whose draws take up to a minute or two; the time grows with their square
_FAINT = 0.1  # of a typical pair's information, below which neither draws nor scores keep the rate
_MOST_COVARIATES, _ROWS_A_COVARIATE = 30, 20  # each is a further column in the draws
_FINE = 0.15  # of a latent variance, which about four even levels hide
_MOST_HIDDEN = 0.9
_FEWEST_TELLING = 20  # shared rows; fewer can have the same ranks by chance

_DISTINCT, _SURELY = 0.1, 4  # of the values above a floor; and standard errors


class Obstacle(Enum):
    """Why tied values are only scored, and not drawn."""

    RARE_EVENTS = auto()
    DEPTHS = auto()
    WIDTH = auto()
    BROKEN_TIES = auto()
    COVARIATES = auto()
    SPREADS = auto()
    SUBJECTS = auto()
    FAILED_DRAWS = auto()


def levels_of(table: Table) -> Floats:
    """The values, with the ties that an adjustment has broken."""
    if table.design is None or table.design.ties is None:
        return table.values
    values = table.values.copy()
    values[:, table.design.tied_columns] = table.design.ties
    return values


def hidden_shares(table: Table) -> Floats:
    """Of each column's latent variance, the share that its ties hide; zero if that is harmless."""
    return unless_harmless(hidden_by_ties(levels_of(table)), table.n_samples)


def shows_ties(table: Table) -> bool:
    """Whether a complete table has any that matter, at a glance."""
    return bool(unless_harmless(hidden_by_ties(_glance(levels_of(table))), table.n_samples).any())


def _glance(values: Floats) -> Floats:
    return values[:: -(-len(values) // _GLANCE)]


def unless_harmless(shares: Floats, n: int) -> Floats:
    return np.where(shares > _NEGLIGIBLE / np.sqrt(n), shares, 0)


def hidden_by_ties(values: Floats) -> Floats:
    glance = np.sort(_glance(values).T, axis=1)
    suspects = np.flatnonzero((glance[:, 1:] == glance[:, :-1]).any(axis=1))
    shares = np.zeros(values.shape[1])
    if len(suspects):
        levels = Ranks.of("spearman", values[:, suspects]).levels.T
        shares[suspects] = [_hidden_share(np.bincount(each[each >= 0])) for each in levels]
    return shares


def _hidden_share(counts: Positions) -> float:
    """One less the variance of the levels' latent means."""
    cuts = special.ndtri(np.append(0, counts.cumsum()) / counts.sum())
    rises = np.diff(np.exp(-(cuts**2) / 2)) / np.sqrt(2 * np.pi)
    return float(1 - (rises**2 / counts).sum() * counts.sum())


def hidden_in(shares: Floats, table: Table, residuals: Floats | None = None) -> Floats:
    """The same shares, of the variance that is left in its own residuals, or in these."""
    tied, relative = np.flatnonzero(shares), np.zeros(len(shares))
    if len(tied):
        left = np.nanvar((table.values if residuals is None else residuals)[:, tied], axis=0)
        whole = np.nanvar(levels_of(table)[:, tied], axis=0) * shares[tied]
        relative[tied] = whole / np.maximum(left, whole / _MOST_HIDDEN)
    return relative


def copies_among(table: Table) -> Floats:
    """Rank correlations, with zero for the pairs that share too few rows to show a copy."""
    correlation = Ranks.of("spearman", levels_of(table)).latent_correlation()
    return correlation * (table.overlap >= _FEWEST_TELLING) if table.has_gaps else correlation


def obstacle_to_draws(table: Table, hidden: Floats, uses_ranks: bool) -> Obstacle | None:
    """Why its tied values cannot be drawn until two chains agree, if they cannot."""
    if not hidden.any():
        return None
    if np.square(1 - hidden.mean()) < _FAINT and table.n_features > 2 and not uses_ranks:
        levels = Ranks.of("spearman", levels_of(table)).levels.max(axis=0) + 1
        if np.median(levels) <= 2:
            return Obstacle.RARE_EVENTS
    if _zeros_follow_depth(levels_of(table)[:, hidden > 0]):
        return Obstacle.DEPTHS
    # Draws give a column one latent spread, which counts lack. Fine ties lose little by scores.
    if table.design and table.design.rescaled > 0.5 and hidden[hidden > 0].mean() < _FINE:
        return Obstacle.SPREADS
    return obstacle_of_design(table) or (Obstacle.WIDTH if is_too_wide(table) else None)


def is_too_wide(table: Table) -> bool:
    return table.n_features > _MOST_COLUMNS and not table.has_gaps  # those are drawn in any case


def _zeros_follow_depth(values: Floats) -> bool:
    """Whether columns tie only at their floor, and rows with a zero have more, yet higher others.

    Each row then has a cut of its own, and draws below a common one would link all columns. Under
    common cuts, zeros that go together also go with low values.
    """
    if values.shape[1] < 2:
        return False
    levels = Ranks.of("spearman", values[:, sampled_columns(*values.shape)]).levels
    above, tops = levels > 0, levels.max(axis=0)
    if np.median(tops / above.sum(axis=0)) < _DISTINCT:
        return False
    zeros = (levels == 0) - (levels == 0).mean(axis=0)
    heights = np.where(above, (levels - 0.5) / tops - 0.5, 0)
    counts = zeros.sum(axis=1)
    sums = (counts * each.sum(axis=1) - (zeros * each).sum(axis=1) for each in (zeros, heights))
    return all(each.sum() > _SURELY * np.sqrt(np.square(each).sum()) for each in sums)


def obstacle_of_design(table: Table) -> Obstacle | None:
    if (design := table.design) is None:
        return None
    if design.n_factors or (design.tied_columns and design.ties is None):
        return Obstacle.BROKEN_TIES
    count = table.n_samples - design.worth
    if count > min(_MOST_COVARIATES, table.n_samples / _ROWS_A_COVARIATE):
        return Obstacle.COVARIATES
    return None

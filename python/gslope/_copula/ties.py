"""What a table's ties hide, whether they can be drawn, and the memory that the evidence takes."""

import numpy as np

from .._options import Options
from .._stats.gram import is_wide
from .._stats.ranks import Ranks
from .._stats.ties import (
    Obstacle,
    hidden_by_ties,
    sampled_rows,
    without_negligible,
    zeros_follow_depth,
)
from .._support.memory import require_memory
from .._support.types import Floats
from .._tables.table import Table

_MOST_COLUMNS = 600  # Their draws take up to a minute or two, and the time grows with their square.
_LEAST_INFORMATION = 0.1  # If a typical pair keeps less, neither draws nor scores keep the rate.
_MOST_HIDDEN = 0.9  # of a residual variance
_FEWEST_SHARED = 20  # Fewer shared rows can have the same ranks by chance.

# The evidence holds so many p x p matrices and copies of the table. Draws have two chains, which
# list all pairs, and three averages of each.
_MATRICES, _SUBJECT_MATRICES, _DRAWN_MATRICES = 7, 14, 100
_COPIES, _SUBJECT_COPIES, _DRAWN_COPIES = 7, 12, 17
_LISTS = 20_000  # bytes for each variable, for its listed pairs and the final fit


def obstacle_to_draws(table: Table, hidden: Floats, uses_ranks: bool) -> Obstacle | None:
    """The reason, if any, why the tied values cannot be drawn until two chains agree."""
    if not hidden.any():
        return None
    if (1 - hidden.mean()) ** 2 < _LEAST_INFORMATION and table.n_features > 2 and not uses_ranks:
        n_levels = Ranks.of(table.tied_values).levels.max(axis=0) + 1
        if np.median(n_levels) <= 2:
            return Obstacle.RARE_EVENTS
    if zeros_follow_depth(table.tied_values[:, hidden > 0]):
        return Obstacle.DEPTHS
    return table.obstacle_to_draws(hidden) or (Obstacle.WIDTH if _is_too_wide(table) else None)


def _is_too_wide(table: Table) -> bool:
    return table.n_features > _MOST_COLUMNS and not table.has_missing  # Missing values need draws.


def hidden_shares(table: Table) -> Floats:
    """The share of each column's latent variance that its ties hide, or zero if it is harmless."""
    return without_negligible(hidden_by_ties(table.tied_values), table.n_samples)


def has_ties(table: Table) -> bool:
    """Whether a sample of a complete table's rows has ties that matter."""
    shares = hidden_by_ties(sampled_rows(table.tied_values))
    return bool(without_negligible(shares, table.n_samples).any())


def hidden_in(shares: Floats, table: Table, residuals: Floats | None = None) -> Floats:
    """Turn hidden shares into shares of the variance of `residuals`, or else of the table's own."""
    tied, relative = np.flatnonzero(shares), np.zeros(len(shares))
    if len(tied):
        variances = np.nanvar((table.values if residuals is None else residuals)[:, tied], axis=0)
        hidden = np.nanvar(table.tied_values[:, tied], axis=0) * shares[tied]
        relative[tied] = hidden / np.maximum(variances, hidden / _MOST_HIDDEN)
    return relative


def duplicate_correlations(table: Table) -> Floats:
    """Rank correlations, with zero for the pairs that share too few rows to show a duplicate."""
    correlation = Ranks.of(table.tied_values).latent_correlation()
    return correlation * (table.overlap >= _FEWEST_SHARED) if table.has_missing else correlation


def require_room_for_table(table: Table, options: Options, has_subjects: bool = False) -> None:
    n, p = table.values.shape
    draws_ties = options.may_rank and not (_is_too_wide(table) or has_subjects)
    if table.has_missing or (draws_ties and has_ties(table)):
        needed = 8 * p * (_DRAWN_MATRICES * p + _DRAWN_COPIES * n)
        require_memory(needed, f"drawing the values of {p:,} variables in {n:,} rows")
    else:
        # An adaptive fit, or the final one of Tslope, takes whole matrices on any table.
        is_factored = is_wide(n, p) and not (options.adaptive or options.model == "tslope")
        numbers = _MATRICES * p * (not is_factored) + _COPIES * n
        if has_subjects:
            numbers = _SUBJECT_MATRICES * p + _SUBJECT_COPIES * n
        require_memory(p * (8 * numbers + _LISTS), f"the evidence on {p:,} variables in {n:,} rows")


def require_room_for_jackknife(p: int) -> None:
    what = f"allowing for correlations that change along the rows of {p:,} variables"
    require_memory(_SUBJECT_MATRICES * 8 * p**2, what, "use fewer variables")


def require_room_for_covariance(p: int) -> None:
    require_memory(_MATRICES * 8 * p**2, f"the evidence on {p:,} variables", "use fewer variables")

"""Rows that are all but identical, such as holidays among returns or boxes ticked blindly.

The Student model gives a row at its centre the weight (nu + p) / nu, where the mean is one. A share
q of such rows therefore shrinks every variance by about q p / nu more than it would shrink a plain
one, and from q = nu / (nu + p) on, the likelihood is unbounded.
"""

from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._input.tables import Table
from .._options import Options
from .._results.sparse import SparseSymmetric
from .._support.diagnostics import warn
from .._support.types import Floats

_HARMFUL = 0.05  # q p / nu, for rows at the centre
_ATTRACTIVE = 0.5  # q p / nu, for rows elsewhere, which do harm only once they draw the centre
_NEAR, _SHELL = 0.05, 0.15  # of the median squared distance: a crowd, and the space about it
_ISOLATED = 2  # times the rows of that space; a smooth density puts at most 1.4 times inside
_UNUSUAL = 10  # times as many copies as a typical row has, where rows do repeat
_NATURAL = 1000  # dependence can make the middle row this many times as common as independence
_FALSE_ALARM = 1e-4  # the chance that Student rows make such a crowd
_FEWEST_COPIES = 3
_SAME = 1e-12  # the relative rounding of a distance


def without_idle_rows(table: Table, options: Options, *, is_quiet: bool = False) -> Table:
    """For the Student model. Where no treatment was asked for, setting rows aside is warned of."""
    if options.model != "tslope":
        return table
    idle = _find(table, options.first_nu, isinstance(options.nu, str))
    rest = table if 2 * idle.sum() > len(idle) else table.without(idle)
    if rest is not table and not options.is_diagnosed and not is_quiet:
        warn(
            f"{idle.sum()} row(s) are all but identical or at the very centre, as holidays and "
            f"blindly ticked boxes are; the first is row {table.place_of(idle.argmax())}. They "
            "would make the Student model's variances far too small, so they are left out, at a "
            "weight of zero"
        )
    return rest


def _find(table: Table, nu: float, is_estimated: bool) -> NDArray[np.bool_]:
    """An estimated nu rises to bear any crowd that the columns' ties explain."""
    (n, p), (median, unit, tied) = table.values.shape, table.robust
    # Uneven units give distinct rows distinct distances, even among ratings.
    unit = unit * (1 + np.sin(np.arange(p)) / 1000)
    central = mean_squares(table, median + unit * np.cos(np.arange(p)) / 1000, unit)
    order = central.argsort(kind="stable")
    with np.errstate(invalid="ignore"):
        starts = np.flatnonzero(~(np.diff(central[order], prepend=-1) <= _SAME * central[order]))
    copies = np.diff(starts, append=n)
    usual = int(np.median(np.repeat(copies, copies)))
    # A row may also be the median of every column, if there are few of both.
    chance = special.fdtr(p, nu, _NEAR * special.fdtri(p, nu, 0.5)) + (2 / n) ** p
    by_chance = bisect_left(
        range(n), True, key=lambda k: special.pdtrc(k, n * chance) <= _FALSE_ALARM
    )
    fewest = max(by_chance + 1, _UNUSUAL * usual * (usual > 1))
    least = max(_ATTRACTIVE * n * nu / p, fewest, _FEWEST_COPIES)
    idle = _crowd(central, max(_HARMFUL * n * nu / p, fewest))
    if (is_estimated or idle.sum() < least) and _is_natural(idle.mean(), tied):
        idle[:] = False
    for row in order[starts[copies >= least]]:
        centre = np.where(np.isnan(table.values[row]), median, table.values[row])
        crowd = _crowd(mean_squares(table, centre, unit), least)
        if not (is_estimated and _is_natural(crowd.mean(), (table.values == centre).mean(axis=0))):
            idle |= crowd
    return idle


def _is_natural(share: float, tied: Floats) -> bool:
    """On a short scale, many honest rows have each column's common value throughout."""
    return bool(share < 1 and np.prod(np.clip(tied - share, 0, 1) / (1 - share)) > share / _NATURAL)


def _crowd(distances: Floats, fewest: float) -> NDArray[np.bool_]:
    typical = np.median(distances)
    near = distances <= _NEAR * typical
    about = int(np.count_nonzero(~near & (distances <= _SHELL * typical)))
    is_crowd = near.sum() >= max(fewest, _ISOLATED * (about + about**0.5))
    return np.asarray(near & is_crowd)


def mean_squares(table: Table, centre: Floats, unit: Floats) -> Floats:
    """Each row's mean square, over its observed cells."""
    values, p = table.values, table.n_features
    frame, identity = (centre, unit, np.zeros(p), np.ones(p)), SparseSymmetric.identity(p)
    if not table.has_gaps:
        return identity.squared_distances(values, *frame) / p
    gaps = np.isnan(values)
    sums = identity.squared_distances(np.where(gaps, centre, values), *frame)
    return np.asarray(sums / (p - gaps.sum(axis=1)))

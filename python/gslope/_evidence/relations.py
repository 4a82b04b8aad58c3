"""Linear relations among columns, exact or nearly so, and what they are like."""

from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg, special

from .. import _core
from .._support.types import Floats, Positions

# Of a column's variance, the most that a set leaves unexplained, and that times n. Both are tighter
# than for twins, since any column is partly explained by many.
_SET_SHARE, _SET_ROWS = 0.005, 25
_SPARE_ROWS = 10  # with fewer, a regression can fit that well by chance
_EXACT = 1e-6  # of a variance, and well above the first ridge
_RIDGES = (1e-8, 2e-4)  # the second is for a covariance that was rounded, and so is indefinite
_MEMBER = 0.3  # a partial correlation; it is one within an exact set, and near zero outside
_TOTAL = 0.3  # of a relation's squared weights; a total has half or more, a share of a whole few
_MANY, _MIXED = 10, 0.25  # members, and the share of either sign, in a relation that is no sum
_DEFICIENT = 0.1  # of the columns; among more relations, one column can dominate by chance
_SMOOTH = 0.9  # a correlation with one neighbour, from which a column may lie on a curve
_FALSE_LINK = 0.01  # the chance that any link counts by luck
_GAP = 10  # the ratio of neighbouring eigenvalues that sets a relation apart
_GAP_ROWS = 20  # with fewer to spare, the least eigenvalues are that far apart by chance
_FEWEST_PARTS = 4  # a smaller set is told from a total and its items by nothing
_WHOLE = 0.75  # of a sum's squared weights; the items of a total hold at most half


class Relation(NamedTuple):
    kind: Literal["total", "constraint", "rank"]
    column: int  # the one that the others make
    members: list[int]


def tightest_relation(correlation: Floats, kept: Positions, n: float) -> Relation | None:
    """That of the best explained of these columns, if the others determine it."""
    if n <= len(kept):  # any column is then a sum of the others; the final check looks for sets
        return None
    inverse, ridge = _inverse_among(correlation, kept)
    worst = int(inverse.diagonal().argmax())
    weights = inverse[:, worst] / inverse[worst, worst]
    partial = np.abs(weights) * np.sqrt(inverse[worst, worst] / inverse.diagonal())
    partial[worst] = 0
    is_member = partial >= _MEMBER * partial.max()
    column, members = int(kept[worst]), kept[is_member].tolist()
    places = np.append(worst, np.flatnonzero(is_member))
    block, spare = inverse[np.ix_(places, places)], n - len(kept)
    if not is_determined(block, correlation[column, members], n, spare):
        return None
    alike = (weights[is_member] > 0).mean()  # a total's weight has the other sign than its items'
    is_dominant = _TOTAL * np.square(weights).sum() <= 1
    n_relations = ridge * inverse.trace()  # each exact one adds 1 / ridge
    is_score = is_dominant and n_relations < max(_DEFICIENT * len(kept), 2)
    if len(members) >= _MANY and _MIXED < alike < 1 - _MIXED and not is_score:
        return Relation("rank", column, members)
    if (alike == 1 and len(members) > 1) or not is_dominant:
        return Relation("constraint", column, members)
    if len(members) > 2:
        return Relation("total", column, members)
    return _derived_among(correlation, kept, n, sorted([column, *members]))


def partners_of_best_explained(correlation: Floats, kept: Positions) -> Positions:
    """That one of these columns, and then the others by their partial correlation with it."""
    inverse = _inverse_among(correlation, kept)[0]
    closeness = np.abs(inverse[:, inverse.diagonal().argmax()]) / np.sqrt(inverse.diagonal())
    return kept[np.argsort(-closeness, kind="stable")]


def is_determined(inverse: Floats, correlations: Floats, n: float, spare: float) -> bool:
    """Whether the first column of this block of an inverse belongs to a dependent set.

    `correlations` are its own with the others, and its regression left `spare` rows. On a smooth
    curve every column is as well explained, so there the relation must also stand out.
    """
    unexplained = 1 / inverse[0, 0]
    if unexplained < _EXACT:
        return True
    if spare < _SPARE_ROWS or unexplained >= min(_SET_SHARE, _SET_ROWS / n) * spare / n:
        return False
    if np.abs(correlations).max() < _SMOOTH:
        return True
    *_, second, first = linalg.eigvalsh(inverse)
    return bool(first > _GAP * second)


def _derived_among(correlation: Floats, kept: Positions, n: float, few: list[int]) -> Relation:
    """Each of so few is a sum or difference of the others, so the network decides.

    A derived column that stood in for an item would spread that item's links over both. If the
    links are as many either way, the last column is taken for the derived one.
    """
    critical = special.ndtri(_FALSE_LINK / (4 * len(kept))) ** 2 / (n - len(kept))

    def links_without(column: int) -> int:
        rest = kept[kept != column]
        inverse, own = _inverse_among(correlation, rest)[0], np.isin(rest, few)
        limits = critical * np.outer(inverse.diagonal()[own], inverse.diagonal())
        is_link = inverse[own] ** 2 > limits
        return int(is_link[:, ~own].sum() + np.triu(is_link[:, own], 1).sum())

    derived = min(reversed(few), key=links_without)
    return Relation("total", derived, [column for column in few if column != derived])


def _inverse_among(correlation: Floats, kept: Positions) -> tuple[Floats, float]:
    """With the least ridge that allows one, and that ridge."""
    for ridge in _RIDGES:
        inverse = correlation[np.ix_(kept, kept)].T
        np.fill_diagonal(inverse, 1 + ridge)
        if _core.invert(inverse):
            break
    return inverse, ridge


def constrained_columns(correlation: Floats, n: float) -> Positions:
    """Those of a sum that is constant but for noise, as rounded shares are.

    Every pair among them does have a partial correlation, so least squares agrees. But one
    direction has far less variance than the rest, and no one column dominates it.
    """
    p = len(correlation)
    if p <= _FEWEST_PARTS or n < p + _GAP_ROWS:
        return np.empty(0, dtype=np.intp)
    values, vectors = linalg.eigh(correlation, subset_by_index=(0, p // _FEWEST_PARTS))
    for count in np.flatnonzero(values[1:] > _GAP * values[:-1]) + 1:
        shares = np.square(vectors[:, :count]).sum(axis=1)  # they add up to one for each sum
        parts = np.flatnonzero((shares > 0.5 / p) & (shares < 1 / _FEWEST_PARTS))
        if shares[parts].sum() > _WHOLE * count:
            return parts
    return np.empty(0, dtype=np.intp)

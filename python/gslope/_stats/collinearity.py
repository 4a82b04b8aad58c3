"""Columns that others determine: copies, twins (near-duplicates), totals and constant sums.

A column's *tolerance* is the share 1 − R² of its variance that a regression on others leaves.
"""

from functools import lru_cache, partial
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special
from scipy.linalg import blas

from .. import _core
from .._support.types import Floats, Indices, Positions
from .arrays import SINGLE_ROUNDING
from .gram import FEW_COLUMNS, Gram
from .row_weights import huber_correlation

Twins: TypeAlias = tuple[tuple[int, ...], ...]  # the first of each group is kept

# Close twins spoil the error rate even if the evidence converges. Loose ones are often distinct
# nodes, whose loss costs false edges, so they are set aside only if it does not converge.
_CLOSE_TOLERANCE, _LOOSE_TOLERANCE = 0.03, 1 - 0.9**2
# These bound n times a twin's tolerance, and n times its square. Within them, the rows cannot tell
# which twin holds a moderate edge, and the one that is kept leaves no detectable false edge.
_TWIN_ROWS, _TWIN_SQUARE = 100, 2
# A close twin that truly holds an edge shows a partial correlation below this size, or this z.
_OWN_EDGE, _OWN_EDGE_Z = 0.3, 5
_COPY_TOLERANCE = 1e-4  # below it a column is a copy, whatever its residual is correlated with

# These bound the tolerance of a column in a dependent set, and n times that. Both are tighter than
# for twins, since many columns partly explain any other.
_SET_TOLERANCE, _SET_ROWS = 0.005, 25
_LEAST_FREEDOM = 10  # with fewer degrees of freedom, a regression can fit that well by chance
_RIDGES = (1e-8, 2e-4)  # the second is for a covariance that was rounded, and so is indefinite
_MEMBER_PARTIAL = 0.3  # a partial correlation is one within an exact set, and near zero outside
_TOTAL_SHARE = 0.3  # a total has half or more of a relation's squared weights; a part has little
_MANY, _MIXED = 10, 0.25  # so many members are no sum if each sign has this share of them
_MOST_RELATIONS = 0.1  # per column; among more relations, one column can dominate by chance
_SMOOTH = 0.9  # a column this correlated with a neighbour may lie on a smooth curve
_FALSE_EDGE = 0.01  # the chance of counting any edge by luck
_EIGENVALUE_RATIO = 10  # this ratio between successive eigenvalues sets a relation apart
_LANCZOS_STEPS = 40  # these resolve the low end of a spectrum that spans three decades
_SPARE_ROWS = 20  # with fewer to spare, such a ratio or a relation in complete rows may be chance
_FEWEST_PARTS = 4  # a smaller constant sum cannot be told from a total and its items
_PARTS_SHARE = 0.75  # parts hold this much of the squared weights; a total's items at most half


def are_duplicates(correlations: Floats) -> NDArray[np.bool_]:
    """Whether pairs with these correlations differ only by rounding."""
    return np.abs(correlations) > 1 - SINGLE_ROUNDING


def twin_choices(correlation: Gram, n: float) -> list[Twins]:
    """The close twins and then, if they differ, the loose ones."""
    limit = min(_TWIN_ROWS / n, np.sqrt(_TWIN_SQUARE / n))
    # Few rows can make a loose pair look close, so take off two standard errors of log tolerance.
    tolerance = min(_CLOSE_TOLERANCE * np.exp(-2 * 2 / np.sqrt(n)), limit)
    groups = partial(_twin_groups, correlation, correlation.largest_before())
    close = groups(tolerance, max(_OWN_EDGE, _OWN_EDGE_Z / np.sqrt(n)))
    loose = groups(min(_LOOSE_TOLERANCE, limit), np.inf)
    return [close] if close == loose else [close, loose]


def _twin_groups(correlation: Gram, largest: Floats, tolerance: float, own_edge: float) -> Twins:
    """Each column joins the closest earlier one that is kept, so that no chain of twins forms.

    It stays apart if, given that one, its partial correlation with a third exceeds `own_edge`, as
    in a spectrum or a yield curve. `largest` is each column's closeness to any earlier one.
    """
    near = np.sqrt(1 - tolerance)
    groups: dict[int, list[int]] = {}
    is_kept = np.ones(len(correlation), dtype=np.bool_)
    for column in np.flatnonzero(largest > near).tolist():
        own = correlation.column(column)
        first = int((closeness := np.abs(own[:column]) * is_kept[:column]).argmax())
        if closeness[first] <= near:
            continue
        with_first, r = correlation.column(first), own[first]
        others = np.minimum(np.abs(own), np.abs(with_first)) <= near
        gains = np.square(own - r * with_first)[others] / (1 - with_first[others] ** 2)
        if 1 - r**2 < _COPY_TOLERANCE or gains.max(initial=0) <= own_edge**2 * (1 - r**2):
            groups.setdefault(first, [first]).append(column)
            is_kept[column] = False
    return tuple(tuple(groups[first]) for first in sorted(groups))


def twin_edges(correlation: Gram, twins: Twins) -> Indices:
    """A row for each column that is set aside: the closest one before it in its group, and it."""
    edges: list[tuple[int, int]] = []
    for group in map(np.array, twins):
        closeness = np.triu(np.abs(correlation.between(group, group)), 1)
        edges += zip(group[closeness.argmax(axis=0)[1:]], group[1:], strict=True)
    return np.array(edges, dtype=np.int32).reshape(-1, 2)


class Relation(NamedTuple):
    """The `members` determine `column`: as their total, by a constant sum, or through low rank."""

    kind: Literal["total", "constraint", "rank"]
    column: int
    members: list[int]


def rules_out_relations(correlation: Gram, n: float) -> bool:
    """A quick proof that neither `tightest_relation` nor `constrained_columns` would find any.

    No tolerance is below the least eigenvalue. And between any two Ritz values lies an eigenvalue,
    so a gap in the spectrum spans at most one of them.
    """
    if not FEW_COLUMNS < (p := len(correlation)) < n:
        return False
    shifted = np.array(correlation.whole(), order="F")
    ritz = _ritz_values(shifted)
    floor = max(
        ritz[:2].max() / _EIGENVALUE_RATIO, _SET_TOLERANCE * (n - p) / n, 2 * SINGLE_ROUNDING
    )
    # A quarter of the eigenvalues lie below this, as their mean is one.
    marks = np.minimum(np.r_[floor, ritz, np.inf], 1 / (1 - 1 / _FEWEST_PARTS))
    shifted[np.diag_indices(p)] -= floor
    return bool((marks[2:] / _EIGENVALUE_RATIO <= marks[:-2]).all()) and _core.cholesky(shifted)


def _ritz_values(matrix: Floats) -> Floats:
    """The eigenvalues within a Krylov subspace, by Lanczos's method."""
    basis, images = np.empty((2, 0, len(matrix)))
    vector = np.random.default_rng(0).standard_normal(len(matrix))
    while len(basis) < _LANCZOS_STEPS and (norm := np.linalg.norm(vector)) > SINGLE_ROUNDING:
        basis = np.vstack((basis, vector / norm))
        images = np.vstack((images, vector := blas.dsymv(1.0, matrix, basis[-1])))
        for _ in range(2):  # once leaves too much rounding
            vector = vector - (basis @ vector) @ basis
    return np.asarray(linalg.eigvalsh(basis @ images.T), dtype=np.float64)


def tightest_relation(correlation: Gram, kept: Positions, n: float) -> Relation | None:
    """The linear relation of the kept column of least tolerance, if the others determine it."""
    if n <= len(kept):  # any column is then a sum of the others; the final check looks for sets
        return None
    inverse, ridge = _ridge_inverse(correlation, kept)
    worst = int(inverse.diagonal().argmax())
    weights = inverse[:, worst] / inverse[worst, worst]
    partials = np.abs(weights) * np.sqrt(inverse[worst, worst] / inverse.diagonal())
    partials[worst] = 0
    is_member = partials >= _MEMBER_PARTIAL * partials.max()
    column, members = int(kept[worst]), kept[is_member].tolist()
    places = np.append(worst, np.flatnonzero(is_member))
    block = inverse[np.ix_(places, places)]
    if not is_determined(block, correlation.column(column)[members], n, n - len(kept)):
        return None
    same_sign = (weights[is_member] > 0).mean()  # a total and its items have opposite signs
    is_dominant = _TOTAL_SHARE * np.square(weights).sum() <= 1
    n_relations = ridge * inverse.trace()  # each exact one adds 1 / ridge to the trace
    is_score = is_dominant and n_relations < max(_MOST_RELATIONS * len(kept), 2)
    if len(members) >= _MANY and _MIXED < same_sign < 1 - _MIXED and not is_score:
        return Relation("rank", column, members)
    if (same_sign == 1 and len(members) > 1) or not is_dominant:
        return Relation("constraint", column, members)
    if len(members) > 2:
        return Relation("total", column, members)
    return _sparsest_total(correlation, kept, n, sorted([column, *members]))


def is_determined(inverse: Floats, correlations: Floats, n: float, freedom: float) -> bool:
    """Whether the others determine the first column of this block of an inverse correlation matrix.

    `correlations` are its own with the others, and its regression has `freedom` degrees of freedom.
    On a smooth curve every column is as well explained, so there the relation must also stand out.
    """
    tolerance = 1 / inverse[0, 0]
    if tolerance < SINGLE_ROUNDING:
        return True
    if freedom < _LEAST_FREEDOM or tolerance >= min(_SET_TOLERANCE, _SET_ROWS / n) * freedom / n:
        return False
    if np.abs(correlations).max() < _SMOOTH:
        return True
    *_, second, first = linalg.eigvalsh(inverse)
    return bool(first > _EIGENVALUE_RATIO * second)


def _sparsest_total(correlation: Gram, kept: Positions, n: float, few: list[int]) -> Relation:
    """Any of two or three columns could be the total. Take the one that leaves the fewest edges.

    A total that stood in for an item would spread that item's edges over both. In a tie, the last
    column is the total.
    """
    critical = special.ndtri(_FALSE_EDGE / (4 * len(kept))) ** 2 / (n - len(kept))

    def edges_without(column: int) -> int:
        rest = kept[kept != column]
        inverse, is_item = _ridge_inverse(correlation, rest)[0], np.isin(rest, few)
        limits = critical * np.outer(inverse.diagonal()[is_item], inverse.diagonal())
        is_edge = inverse[is_item] ** 2 > limits
        return int(is_edge[:, ~is_item].sum() + np.triu(is_edge[:, is_item], 1).sum())

    total = min(reversed(few), key=edges_without)
    return Relation("total", total, [column for column in few if column != total])


def _ridge_inverse(correlation: Gram, kept: Positions) -> tuple[Floats, float]:
    """The inverse of the kept columns' correlations, and the least ridge that allowed it."""
    for ridge in _RIDGES:
        inverse = np.asfortranarray(correlation.between(kept, kept).T)
        np.fill_diagonal(inverse, 1 + ridge)
        if _core.invert(inverse):
            break
    return inverse, ridge


def constrained_columns(correlation: Gram, n: float) -> Positions:
    """The columns of a sum that is constant but for noise, such as rounded percentages.

    Every pair among them does have a partial correlation, so least squares finds nothing wrong. But
    one principal component has far less variance than the rest, and no single column dominates it.
    """
    p = len(correlation)
    if p > _FEWEST_PARTS and n >= p + _SPARE_ROWS:
        values, vectors = linalg.eigh(correlation.whole(), subset_by_index=(0, p // _FEWEST_PARTS))
        for n_sums in np.flatnonzero(values[1:] > _EIGENVALUE_RATIO * values[:-1]) + 1:
            shares = np.square(vectors[:, :n_sums]).sum(axis=1)  # they add up to one for each sum
            parts = np.flatnonzero((shares > 0.5 / p) & (shares < 1 / _FEWEST_PARTS))
            if shares[parts].sum() > _PARTS_SHARE * n_sums:
                return parts
    return np.empty(0, dtype=np.intp)


class CompleteRows:
    """The same searches in the complete cases of a table in robust units, with NaN if missing."""

    def __init__(self, values: Floats) -> None:
        self._seen = ~np.isnan(values)
        # In a complete table, the last search for a relation and that for a sum share this result.
        self._correlation = lru_cache(1)(partial(_complete_case_correlation, values, self._seen))

    def relation(self, guide: Gram, kept: Positions) -> Relation | None:
        """Searches as many columns as enough rows have, in the order that `guide` suggests.

        `guide` is a correlation matrix. The relation must hold in all rows that have its columns.
        """
        if len(self._seen) <= len(kept):  # any column is then a sum of the others
            return None
        suspects = partners_of_best_explained(guide, kept)
        counts = np.logical_and.accumulate(self._seen[:, suspects], axis=1).sum(axis=0)
        has_rows = counts >= 2 * np.arange(1, len(suspects) + 1) + _SPARE_ROWS
        relation = self._relation_among(np.sort(suspects[has_rows]))
        if relation and self._relation_among(np.sort([relation.column, *relation.members])):
            return relation
        return None

    def constrained(self, kept: Positions) -> Positions:
        correlation, columns, n = self._correlation(*kept)
        return columns[constrained_columns(correlation, n)]

    def _relation_among(self, columns: Positions) -> Relation | None:
        correlation, columns, n = self._correlation(*columns)
        if len(columns) < 3:  # two would be twins
            return None
        if (local := tightest_relation(correlation, np.arange(len(columns)), n)) is None:
            return None
        return Relation(local.kind, int(columns[local.column]), columns[local.members].tolist())


def partners_of_best_explained(correlation: Gram, kept: Positions) -> Positions:
    """The kept column of least tolerance, then the others by their partial correlation with it."""
    inverse = _ridge_inverse(correlation, kept)[0]
    closeness = np.abs(inverse[:, inverse.diagonal().argmax()]) / np.sqrt(inverse.diagonal())
    return kept[np.argsort(-closeness, kind="stable")]


def _complete_case_correlation(
    values: Floats, seen: NDArray[np.bool_], *columns: int
) -> tuple[Gram, Positions, int]:
    """The correlations of the columns that vary in the complete rows, those columns, and n."""
    places = np.array(columns, dtype=np.intp)
    rows = values[np.ix_(seen[:, places].all(axis=1), places)]
    varies = (rows != rows[:1]).any(axis=0)
    rows, places = rows[:, varies], places[varies]
    if len(places) < 2:
        return Gram(np.eye(len(places))), places, len(rows)
    return Gram(huber_correlation(rows)), places, len(rows)  # weights preserve a relation

"""Checks of the evidence: against least squares, for cliques, and for links that cannot be seen."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._input.labels import listed, pair_label
from .._stats.arrays import SINGLE_ROUNDING, cross
from .._stats.collinearity import is_determined
from .._stats.gram import Gram
from .._stats.moments import standardize
from .._stats.pair_evidence import ListedPairs, PairEvidence
from .._stats.regression import neighbourhoods
from .._stats.robust import winsorized
from .._support.messages import warn
from .._support.types import Floats, Names, Positions
from .sources import Posterior

LIKELY = 0.5  # the probability above which a pair counts as neighbours
_STANDARD_ERRORS = 6  # This is beyond chance, with room for neighbours that were missed.
_CLIQUE = 8  # Fewer neighbours are often all linked in a real network.
_LINKED = 0.9  # In a dense cluster, a smaller share of the neighbours' pairs is linked.
_NEGATIVE = 0.6  # In a clique with random signs, half of the triangles have a negative product.

_CLIPPED = 0.01  # This share of each tail is more than the gross errors of most tables.
_LOW_VARIANCE = 0.05  # Below this shared variance, draws seldom find a link, however many the rows.


def failed_check(posterior: Posterior, n: float, kept: Positions, names: Names) -> str | None:
    """The warning for the first check that the posterior of the kept columns fails, if any."""
    likely = posterior.listed.where(posterior.listed.probability > LIKELY).both_ways()
    if columns := kept[_contradicted_columns(likely, posterior.correlation, n)].tolist():
        return (
            f"the evidence on {listed(names, columns)} fails its check by least "
            "squares, so their edges cannot be trusted. Columns that are nearly linearly "
            "dependent, like a total beside its items, are the usual cause; drop one of them"
        )
    if columns := kept[_clique_columns(likely, len(kept))].tolist():
        return (
            f"{listed(names, columns)} are nearly all linked to each other, which "
            "shows only that they are all but linearly dependent, like items beside their rounded "
            "mean, or rounded shares of a whole. Drop that mean or total. For shares, use the "
            "values from before, or divide the others by one reference column, take logarithms, "
            "and pass those through adjust(..., n_factors=1)"
        )
    return None


def _contradicted_columns(likely: ListedPairs, correlation: Gram, n: float) -> Positions:
    """The columns whose estimates far exceed those of least squares on their likely neighbours."""
    (rows, cols, _, estimates, errors), p = likely, len(correlation)
    marginal = correlation.at(rows, cols)
    slopes, slope_errors = np.zeros(len(rows)), np.zeros(len(rows))
    deviations, is_wrong = np.ones(p), np.zeros(p, dtype=np.bool_)
    for node, edges, inverse in neighbourhoods(correlation, n, rows, cols):
        freedom = n - 1 - len(edges)
        if inverse is None or is_determined(inverse, marginal[edges], n, freedom):
            is_wrong[node] = True
            continue
        deviations[node] = np.sqrt((n - 1) / freedom / inverse[0, 0])
        slopes[edges] = -inverse[0, 1:] / inverse[0, 0]
        inflation = inverse.diagonal()[1:] - inverse[0, 1:] ** 2 / inverse[0, 0]
        slope_errors[edges] = deviations[node] * np.sqrt(inflation / (n - 1))
    # A slope is a partial correlation times the ratio of the two residual deviations.
    ratio = deviations[cols] / deviations[rows]
    excess = np.abs(estimates) - np.sign(estimates) * slopes * ratio
    is_far = excess > _STANDARD_ERRORS * np.hypot(errors, slope_errors * ratio)
    is_wrong[rows[is_far & ~is_wrong[rows] & ~is_wrong[cols]]] = True
    return np.flatnonzero(is_wrong)


def _clique_columns(likely: ListedPairs, p: int) -> Positions:
    """The columns that one near-linear relation links all to all, as a rounded mean or shares do.

    It adds a matrix of rank one to the precision, so the three partial correlations of each
    triangle have a negative product. A hidden factor makes that product positive.
    """
    signs = sparse.csr_array((np.sign(likely.estimate), likely[:2]), shape=(p, p))
    signed, linked = ((graph @ graph * graph).sum(axis=1) for graph in (signs, abs(signs)))
    degree = np.bincount(likely.rows, minlength=p)
    pairs, negative = degree * (degree - 1), (linked - signed) / 2
    is_member = (degree >= _CLIQUE) & (linked > _LINKED * pairs) & (negative > _NEGATIVE * pairs)
    columns = np.flatnonzero(is_member)
    return columns if len(columns) > _CLIQUE / 2 else columns[:0]


def allow_for_unseen_links(
    cells: NDArray[np.float32], pairs: ListedPairs, kept: Positions, names: Names
) -> ListedPairs:
    """Mark as unknown, among the pairs of all columns, those that never vary together.

    Also warn of likely edges that a link between such a pair would explain as well.
    """
    if not np.isnan(cells).any():
        return pairs
    probability = PairEvidence(cells.shape[1], pairs).matrix("probability")
    likely, unlikely = probability > LIKELY, probability < LIKELY
    variance = np.ones(likely.shape)
    variance[np.ix_(kept, kept)] = _shared_variance(cells[:, kept])
    np.fill_diagonal(variance, 1)
    is_unknown, is_unseen = (variance == 0) & unlikely, (variance < _LOW_VARIANCE) & unlikely
    suspects = likely & (cross(is_unseen.astype(np.float64), likely.astype(np.float64)) > 0)
    if suspects.any():
        node, end = np.argwhere(suspects)[0]
        middle = int((is_unseen[node] & likely[end]).argmax())
        count = np.count_nonzero(suspects | suspects.T) // 2
        warn(
            f"{pair_label(names, node, middle)} hardly varies in any shared rows, so a link "
            f"between the two would pass for links to each other's neighbours. {count} likely "
            f"edge(s) may be indirect in that way, such as {pair_label(names, node, end)}. If one "
            "of the two decides a skip, also fit the rows that were asked, without it"
        )
    unknown = is_unknown[pairs.rows, pairs.cols]
    return pairs._replace(
        estimate=np.where(unknown, 0, pairs.estimate), error=np.where(unknown, 1, pairs.error)
    )


def _shared_variance(cells: NDArray[np.float32]) -> Floats:
    """The share of rows that have both columns, times the lesser relative variance in those rows.

    It is zero if one column is constant there, like the question that decides a skip.
    """
    seen = np.asfortranarray(~np.isnan(cells), dtype=np.float64)
    scores = np.nan_to_num(standardize(winsorized(cells.astype(np.float64), _CLIPPED)[0]))
    squares = cross(scores**2, seen)
    centred = squares - cross(scores, seen) ** 2 / np.maximum(cross(seen, seen), 1)
    centred[centred <= SINGLE_ROUNDING * squares] = 0
    return np.asarray(np.minimum(centred, centred.T) / len(cells))

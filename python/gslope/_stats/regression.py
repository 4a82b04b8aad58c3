"""Least squares: of a table on covariates, and of each node on its neighbours."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse, special

from .. import _core
from .._support.memory import require_memory
from .._support.types import Floats, Indices, Positions
from .arrays import COLLINEAR, cross, product, sums_by
from .gram import Gram

ROWS_PER_SLOPE = 5  # with so many rows per slope, most degrees of freedom are left
MOST_NEIGHBOURS = 30  # the time of a node's regression grows with their square


class Regression:
    """Weighted least squares on group means and covariates, which have a mean square of one.

    Groups are absorbed by centring, so there may be thousands. A row of weight zero is only
    predicted. With `missing`, each column is fitted on its own rows, and `precisions` weigh cells.
    """

    def __init__(
        self,
        groups: Positions,
        covariates: Floats,
        weights: Floats,
        missing: NDArray[np.bool_] | None = None,
        precisions: Floats | None = None,
    ) -> None:
        self._groups, self._covariates, self._weights = groups, covariates, weights
        self._members = sparse.csr_array((weights, (groups, np.arange(len(groups)))))
        self._precisions = precisions
        seen = np.ones((len(groups), 1)) if missing is None else (~missing).astype(float)
        seen = self._weighed(seen)
        self._totals = self._group_sums(seen)  # the weight of each group
        count = covariates.shape[1]
        require_memory(8 * seen.shape[1] * count**2, f"a regression on {count:,} covariates")
        self._roots = np.zeros((seen.shape[1], count, count))
        if count:
            for root, rows in zip(self._roots, seen.T, strict=True):
                root[:] = self._inverse_root(rows)
        self.ranks = np.count_nonzero(self._totals, axis=0) + self._roots.any(axis=1).sum(axis=1)

    @property
    def has_rows(self) -> NDArray[np.bool_]:
        """For each group, whether any of its rows counts: in each column, if values are missing."""
        return self._totals > 0

    def coefficients(self, values: Floats) -> tuple[Floats, Floats]:
        """Each group's intercepts, zero if none of its rows counts, and each covariate's slopes."""
        missing = np.isnan(values)
        cells = np.where(missing, 0, values)
        levels = self._means(cells)
        if not self._covariates.size:
            return levels, np.empty((0, values.shape[1]))
        cells -= levels[self._groups]
        cells[missing] = 0
        sums = cross(self._covariates * self._weights[:, None], self._weighed(cells))
        if len(self._roots) == 1:
            slopes = product(self._roots[0], cross(self._roots[0], sums))
        else:
            rotated = np.einsum("jab,aj->jb", self._roots, sums)
            slopes = np.einsum("jab,jb->aj", self._roots, rotated)
        cells = product(self._covariates, slopes)
        cells[missing] = 0
        return levels - self._means(cells), slopes

    def residuals(self, values: Floats) -> Floats:
        levels, slopes = self.coefficients(values)
        residuals = values - levels[self._groups]
        if slopes.size:
            residuals -= product(self._covariates, slopes)
        return residuals

    def fitted_variances(self) -> Floats:
        """The variance of each complete row's fitted value, over that of an error of weight one."""
        return np.asarray(self._mean_variances() + np.einsum("ij,ij->i", self._basis, self._basis))

    def leverages(self) -> Floats:
        return np.minimum(self._weights * self.fitted_variances(), 1)

    def fitted_squares(self, strata: Positions) -> Floats:
        """The sum of squared fitted values of each stratum's indicator, if all weights are one."""
        count, sizes = strata.max() + 1, self._totals[:, 0]
        crossed = sparse.csr_array((np.ones(len(strata)), (strata, self._groups)))
        of_groups = crossed.power(2) @ _ratio(np.ones(1), sizes)
        return np.asarray(of_groups + np.square(sums_by(strata, count, self._basis)).sum(axis=1))

    def running_fitted_squares(self, order: Positions) -> Floats:
        """The same for the indicators of the first row in this order, the first two, and so on."""
        groups = self._groups[order]
        places = groups.argsort(kind="stable").argsort()  # once sorted by group
        earlier = places - np.searchsorted(np.sort(groups), groups)  # rows of the same group
        of_groups = np.cumsum((2 * earlier + 1) / self._totals[groups, 0])
        return np.asarray(of_groups + np.square(self._basis[order].cumsum(axis=0)).sum(axis=1))

    def satterthwaite_freedom(self) -> float:
        """Satterthwaite's degrees of freedom of the studentised residuals.

        That is n² over the sum of the squared correlations between rows, here without an n x n
        matrix. It is n less the rank if all leverages are equal, and fewer otherwise.
        """
        leverages = self.leverages()
        n, freedom = len(leverages), np.maximum(1 - leverages, COLLINEAR)
        basis = self._basis * np.sqrt(self._weights / freedom)[:, None]
        indicators = np.sqrt(self._weights * self._mean_variances() / freedom)
        members = sparse.csr_array((indicators, (self._groups, np.arange(n))))
        blocks = members @ indicators, np.sqrt(2) * (members @ basis), cross(basis, basis)
        between = sum((block**2).sum() for block in blocks) - ((leverages / freedom) ** 2).sum()
        return float(n**2 / (n + max(between, 0)))

    def _weighed(self, cells: Floats) -> Floats:
        return cells if self._precisions is None else cells * self._precisions

    def _means(self, cells: Floats) -> Floats:
        return _ratio(self._group_sums(self._weighed(cells)), self._totals)

    def _group_sums(self, cells: Floats) -> Floats:
        return np.asarray(self._members @ cells)

    def _mean_variances(self) -> Floats:
        return _ratio(np.ones(len(self._groups)), self._totals[self._groups, 0])

    @cached_property
    def _basis(self) -> Floats:
        centred = self._centred(np.ones(len(self._groups)))
        return np.ascontiguousarray(product(centred, self._roots[0]))

    def _centred(self, rows: Floats) -> Floats:
        """The covariates less their groups' means, under these further weights."""
        totals = self._group_sums(rows[:, None])
        means = _ratio(self._group_sums(self._covariates * rows[:, None]), totals)
        return np.asarray(self._covariates - means[self._groups])

    def _inverse_root(self, rows: Floats) -> Floats:
        """A matrix R such that RR' is the pseudo-inverse of the covariates' Gram matrix."""
        weights = self._weights * rows
        scaled = self._centred(rows) * np.sqrt(weights)[:, None]
        values, vectors = linalg.eigh(cross(scaled, scaled), check_finite=False)
        values[values <= COLLINEAR * weights.sum()] = np.inf
        return np.asarray(vectors / np.sqrt(values))


def _ratio(sums: Floats, totals: Floats) -> Floats:
    return np.asarray(sums / np.where(totals > 0, totals, np.inf))


def neighbourhoods(
    correlation: Gram, n: float, nodes: Indices, others: Indices
) -> Iterator[tuple[int, Positions, Floats | None]]:
    """Each node, the places of its edges, and the inverse correlations of it and their `others`.

    There is no inverse if those columns are singular, or leave no degree of freedom in n rows.
    """
    order = np.argsort(nodes, kind="stable")
    distinct, starts = np.unique(nodes[order], return_index=True)
    for node, edges in zip(distinct.tolist(), np.split(order, starts)[1:], strict=True):
        inverse = None
        if n - 1 - len(edges) >= 1:
            members = np.append(node, others[edges])
            block = np.asfortranarray(correlation.between(members, members))
            inverse = block if _core.invert(block) else None
        yield node, edges, inverse


def edge_p_values(correlation: Floats, n_samples: Floats, rows: Indices, cols: Indices) -> Floats:
    """For each edge the smaller of its two nodes' p-values; NaN if neither node can test it."""
    nodes, others = np.concatenate((rows, cols)), np.concatenate((cols, rows))
    p_values = np.full(len(nodes), np.nan)
    most = n_samples.max(initial=0)
    for _, ends, inverse in neighbourhoods(Gram(correlation), most, nodes, others):
        freedom = n_samples[ends % len(rows)] - len(ends) - 1
        if inverse is not None and freedom.max() >= 1 and inverse.diagonal().max() < 1 / COLLINEAR:
            squared = inverse[0, 1:] ** 2 / (inverse[0, 0] * inverse.diagonal()[1:])
            # The two-sided t-test of a regression coefficient, from its partial correlation.
            p_values[ends] = special.betaincc(0.5, np.maximum(freedom, 1) / 2, squared)
    return np.asarray(np.fmin(*p_values.reshape(2, -1)))

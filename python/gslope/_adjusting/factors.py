"""A given number of hidden factors, in the model covariance = L L' + inverse(precision).

Under the precision's metric the noise has eigenvalues of one, and the factors are the directions
that exceed it. They are shrunk to one. Removing them would leave the columns linearly dependent.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from .._input.design import Design
from .._input.regression import Regression
from .._likelihoods.overlaps import weighted_variances
from .._likelihoods.suiting import student_design
from .._options import FIRST_NU
from .._results.sparse import SparseSymmetric
from .._support.algebra import cross, product
from .._support.diagnostics import Progress
from .._support.types import Floats, Positions
from .edges import sparse_precision

# With this many rows a column, the errors of a first guess do not yet show as edges. With more they
# would, and the graph would then keep them. So the rounds pretend to have fewer rows at first.
FORGIVING_ROWS, _GROWTH = 10, 4
_MOST_ROUNDS = 10  # at each number of rows; two or three are usual
_WORTH_A_ROUND = 0.99  # of the last round's edges
# Factor analysis stops once a step moves the noise variances by this share, on average. That takes
# a few steps, and more find no better graph.
_SETTLED, _MOST_STEPS = 0.2, 30
_NOTHING = 1e-10  # of a variance: what rounding leaves where the factors explain all


class Factors(NamedTuple):
    """Of a standardised table."""

    scoring: Floats  # p x k; a row times this gives its scores
    loadings: Floats  # p x k
    filled: Floats  # the table, with what the factors expect in its gaps
    remainder: Floats  # that without the factors, each row times the root of its weight
    weights: Floats


@dataclass(frozen=True)
class FactorModel:
    """Rows that are larger than most are scaled down, or each outlier would pass for a factor."""

    cells: Floats
    unit: Floats
    design: Design
    advance: Progress

    @classmethod
    def of(cls, residuals: Floats, design: Design, advance: Progress) -> Self:
        design = student_design(design, residuals, FIRST_NU)
        cells = design.regression(residuals).residuals(residuals)
        unit = np.sqrt(weighted_variances(cells, design.weights))
        cells /= unit
        return cls(cells, unit, design, advance)

    @property
    def worth(self) -> float:
        return self.design.worth

    def among(self, columns: Positions) -> Self:
        return replace(self, cells=self.cells[:, columns], unit=self.unit[columns])

    @cached_property
    def without_factors(self) -> Factors:
        none, filled = np.empty((len(self.unit), 0)), np.nan_to_num(self.cells)
        weights = self._weights(np.einsum("ij,ij->i", filled, filled))
        return Factors(none, none, filled, filled * np.sqrt(weights)[:, None], weights)

    def apart_from_edges(self, k: int, found: Factors) -> Factors:
        """Plain factor analysis, which takes the precision for diagonal."""
        noise = _noise(found)
        for _ in range(_MOST_STEPS):
            squares = np.einsum("ij,ij,j->i", found.remainder, found.remainder, 1 / noise)
            precision = SparseSymmetric.identity(len(noise))._replace(diagonal=1 / noise)
            found = self._shrunk(k, found.filled, self._weights(squares / found.weights), precision)
            before, noise = noise, _noise(found)
            if np.abs(np.log(noise / before)).mean() < _SETTLED:
                break
        return found

    def beside_edges(self, found: Factors) -> tuple[Factors, int]:
        """Rounds that fit the graph and the factors in turn. Also gives the number of edges."""
        p, k = found.loadings.shape
        rows, worth = FORGIVING_ROWS * p / _GROWTH, self.worth - k
        while True:
            rows, edges = min(_GROWTH * rows, worth), p * p
            for _ in range(_MOST_ROUNDS):
                before, (precision, edges) = edges, sparse_precision(found.remainder, rows)
                found = self._shrunk(k, found.filled, found.weights, precision)
                if edges >= _WORTH_A_ROUND * before:
                    break
            if rows == worth:
                return found, edges

    def explains_all(self, found: Factors) -> bool:
        """Whether most columns are combinations of the scores, up to rounding."""
        scores = product(found.filled, found.scoring)
        fitted = Regression(np.zeros(len(scores), dtype=np.intp), scores, found.weights)
        return bool(np.median(fitted.residuals(found.filled).var(axis=0)) < _NOTHING)

    def scores(self, found: Factors, residuals: Floats, design: Design) -> Floats:
        """For the residuals of least squares, with the same guesses in their gaps."""
        if not self._has_gaps:
            return product(residuals, found.scoring / self.unit[:, None])
        return design.complete.residuals(product(found.filled, found.scoring))

    def _shrunk(self, k: int, filled: Floats, weights: Floats, metric: SparseSymmetric) -> Factors:
        roots = np.sqrt(weights)[:, None]
        weighted = filled * roots
        sizes, scoring = _widest_directions(weighted, metric, k)
        scores = product(filled, scoring)
        loadings = (
            cross(weighted, scores * roots) / len(filled) * (1 - np.maximum(sizes, 1) ** -0.5)
        )
        common = product(loadings, scores.T).T
        rest = self.cells - common
        if self._has_gaps:  # a column's own regression has taken part of the factors with it
            rest = np.nan_to_num(self._regression.residuals(rest), copy=False)
            filled = common + rest
        rest *= roots
        if self.advance is not None:
            self.advance(k)
        return Factors(scoring, loadings, filled, rest, weights)

    def _weights(self, squares: Floats) -> Floats:
        sizes = np.maximum(squares / self._cells_a_row, _NOTHING)
        usual = np.median(sizes[sizes > _NOTHING]) if sizes.max() > _NOTHING else _NOTHING
        return np.asarray(usual / np.maximum(sizes, usual))

    @cached_property
    def _regression(self) -> Regression:
        return self.design.regression(self.cells)

    @cached_property
    def _cells_a_row(self) -> Floats:
        return np.asarray(np.maximum(np.count_nonzero(~np.isnan(self.cells), axis=1), 1.0))

    @property
    def _has_gaps(self) -> bool:
        return bool(self._cells_a_row.min() < len(self.unit))


def _noise(found: Factors) -> Floats:
    rest = found.remainder
    return np.asarray(np.maximum(np.einsum("ij,ij->j", rest, rest) / len(rest), _NOTHING))


def _widest_directions(table: Floats, metric: SparseSymmetric, k: int) -> tuple[Floats, Floats]:
    """Their variances, and the p x k matrix that gives scores of variance one along them.

    The decomposition is of the smaller of the table's two Gram matrices.
    """
    n, p = table.shape
    if n <= p:
        turned = (table * metric.diagonal).T
        if metric.values.size:
            turned = np.asarray(metric.to_sparse() @ table.T)
        sizes, rows = _largest(k, product(table, turned) / n)
        axes = product(turned, rows) / np.sqrt(n * np.maximum(sizes, _NOTHING))
    else:
        sample = cross(table, table) / n
        sizes, axes = _largest(k, sample, metric.to_dense())
    return sizes[::-1], (axes / np.sqrt(np.maximum(sizes, _NOTHING)))[:, ::-1].copy()


def _largest(k: int, matrix: Floats, metric: Floats | None = None) -> tuple[Floats, Floats]:
    """Eigenvalues and vectors. Asked for some of many equal ones, LAPACK may return too few."""
    sizes, axes = linalg.eigh(
        matrix, metric, type=3, subset_by_index=(len(matrix) - k, len(matrix) - 1)
    )
    if len(sizes) < k:
        sizes, axes = linalg.eigh(matrix, metric, type=3)
    return sizes[-k:], axes[:, -k:]


def scores_of(residuals: Floats, scoring: Floats, loadings: Floats) -> Floats:
    """For new rows, whose missing cells are what the factors expect."""
    missing, k = np.isnan(residuals), scoring.shape[1]
    if not k:
        return np.empty((len(residuals), 0))
    scores = product(np.nan_to_num(residuals), scoring)
    rows = np.flatnonzero(missing.any(axis=1))
    fed_back = np.einsum("ij,ja,jb->iab", missing[rows], scoring, loadings, optimize=True)
    scores[rows] = np.linalg.solve(np.eye(k) - fed_back, scores[rows, :, None])[..., 0]
    return scores


def with_factors(design: Design, scores: Floats, p: int) -> Design:
    """On a wide table hardly anything is left along the scores, so they act as covariates.

    On a long one a regression on them would make the columns linearly dependent.
    """
    design = replace(design, n_factors=scores.shape[1])
    if design.worth > p or not scores.size:
        return replace(design, lost_rows=scores.shape[1])
    return design.with_scores(scores)

"""Each pair's sampling variance over that of n normal rows, a block of pairs at a time.

With f as in pair_variance.py it is f². Where tied values are scored and not drawn, it is

    f² · (the ratio of fourth moments) + (the squared bias from ties) + (that from depths)
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._support.types import Floats
from .gram import Columns, Gram, block
from .moments import Scaled, standardize_and_fill
from .regression import neighbourhoods
from .sparse import SparseSymmetric

_MOST_HIDDEN = 0.4  # a larger hidden share of a residual variance would bury the true edges too
# This multiplies the squared bias. At one, a biased pair would pass a far threshold about as often
# as an unbiased one. The rest allows for the edges that the first graph lacks.
_BIAS_MULTIPLE = 4
ALL = slice(None)


@dataclass(frozen=True)
class TieBias:
    """Conditioning on a column k with ties is incomplete, so its neighbours i and j seem linked.

    The bias is about Σ_k ρ_ik ρ_kj h_k / (1 − h_k), where h_k is the hidden share of k's residual
    variance.
    """

    partial: SparseSymmetric  # minus ρ, with a zero diagonal
    odds: Floats  # h / (1 − h)
    n: float

    @classmethod
    def of(cls, correlation: Gram, n: float, neighbours: list[list[int]], hidden: Floats) -> Self:
        """Ties hide the shares `hidden` of their columns' latent variances."""
        p = len(neighbours)
        nodes = np.repeat(np.arange(p, dtype=np.int32), list(map(len, neighbours)))
        others = np.array([other for adjacent in neighbours for other in adjacent], dtype=np.int32)
        diagonal, entries = np.ones(p), np.zeros(len(nodes))
        for node, edges, inverse in neighbourhoods(correlation, n, nodes, others):
            if inverse is not None:
                diagonal[node], entries[edges] = inverse[0, 0], inverse[0, 1:]
        entries /= 2 * np.sqrt(diagonal[nodes] * diagonal[others])
        ends = np.minimum(nodes, others), np.maximum(nodes, others)
        pairs = sparse.csr_array((entries, ends), shape=(p, p)).tocoo()  # adds a pair's two ends
        partial = SparseSymmetric(np.zeros(p), pairs.row, pairs.col, np.clip(pairs.data, -1, 1))
        share = np.minimum(hidden * diagonal, _MOST_HIDDEN)
        return cls(partial, share / (1 - share), n)

    @cached_property
    def _paths(self) -> tuple[Any, Any]:
        """A step to a tied column, and the bias along paths through one such column."""
        partial = self.partial.to_sparse()
        leaks = partial @ sparse.diags_array(self.odds)
        via_one = leaks @ partial
        return leaks, via_one - sparse.diags_array(via_one.diagonal())

    def variance(self, rows: Columns, cols: Columns) -> Floats:
        leaks, via_one = self._paths
        via_two = leaks[rows] @ via_one[cols].T + via_one[rows] @ leaks[cols].T
        bias = (via_one[rows][:, cols] - via_two / 2).toarray()
        return np.asarray(_BIAS_MULTIPLE * self.n * np.square(bias))


def depth_loadings(values: Floats, cells: Scaled) -> Floats:
    """Counts whose zeros gather in rows of low depth have the product of two of these as bias."""
    zeros = 1.0 * (values == np.nanmin(values, axis=0))
    other_zeros = standardize_and_fill(zeros.sum(axis=1, keepdims=True) - zeros)
    return np.asarray((other_zeros * standardize_and_fill(cells.cells())).mean(axis=0))


@dataclass(frozen=True)
class ScoredTies:
    correlation: Gram
    fourth_moments: Gram  # mean(z_i² z_j²)
    bias: TieBias
    loadings: Floats  # on the rows' depth

    @classmethod
    def of(cls, cells: Scaled, correlation: Gram, bias: TieBias, loadings: Floats) -> Self:
        squares = np.square(standardize_and_fill(cells.cells())) / np.sqrt(len(cells.values))
        return cls(correlation.without_rows(), Gram.of(squares).without_rows(), bias, loadings)

    def widened(self, variances: float | Floats, rows: Columns, cols: Columns) -> Floats:
        """Weights even out the rows as a whole, but sparse columns still vary more in some rows."""
        normal = 1 + 2 * self.correlation.between(rows, cols) ** 2
        ratios = np.maximum(self.fourth_moments.between(rows, cols) / normal, 1)
        by_depth = self.bias.n * np.square(np.outer(self.loadings[rows], self.loadings[cols]))
        return np.asarray(variances * ratios + self.bias.variance(rows, cols) + by_depth)


@dataclass(frozen=True)
class PairVariances:
    plain: float | Floats  # f², for all pairs or for each
    ties: ScoredTies | None = None

    @classmethod
    def with_ties(cls, plain: float | Floats, ties: ScoredTies) -> Self:
        """They are computed once and for all if whole matrices are held anyway."""
        if ties.correlation.is_factored:
            return cls(plain, ties)
        return cls(ties.widened(plain, ALL, ALL))

    def between(self, rows: Columns, cols: Columns) -> float | Floats:
        plain = self.plain if isinstance(self.plain, float) else block(self.plain, rows, cols)
        return plain if self.ties is None else self.ties.widened(plain, rows, cols)

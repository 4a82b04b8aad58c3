"""The sparse symmetric matrices that the core returns."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from .. import _core
from .._support.memory import require_memory
from .._support.types import Floats, Indices, Positions

_USE_EDGES = "use the fit's edges(), to_sparse() or components, which need no such matrix"


def require_room_for_dense(size: int, entry_bytes: int, remedy: str = _USE_EDGES) -> None:
    require_memory(entry_bytes * size**2, f"a {size:,} x {size:,} matrix", remedy)


class SparseSymmetric(NamedTuple):
    """A diagonal, and the non-zero entries above it in any order."""

    diagonal: Floats
    rows: Indices
    cols: Indices
    values: Floats

    @classmethod
    def identity(cls, size: int) -> Self:
        none = np.empty(0, dtype=np.int32)
        return cls(np.ones(size), none, none, np.empty(0))

    def divided(self, scale: Floats) -> Self:
        """The matrix with entry (i, j) divided by scale[i] * scale[j]."""
        return self._replace(
            diagonal=self.diagonal / scale**2,
            values=self.values / (scale[self.rows] * scale[self.cols]),
        )

    def to_dense(self) -> Floats:
        require_room_for_dense(len(self.diagonal), 8)
        dense = np.diag(self.diagonal)
        dense[self.rows, self.cols] = dense[self.cols, self.rows] = self.values
        return dense

    def pairs(self) -> "sparse.csr_array[np.float64, tuple[int, int]]":
        """The entries above the diagonal."""
        size = len(self.diagonal)
        return sparse.csr_array((self.values, (self.rows, self.cols)), shape=(size, size))

    def at(self, rows: Indices, cols: Indices) -> Floats:
        """The entries at these positions, which lie above the diagonal."""
        size = np.array([len(self.diagonal)], dtype=np.int64)
        # One more code, beyond all others, ends every search.
        codes, wanted = np.append(size * self.rows + self.cols, size**2), size * rows + cols
        order = codes.argsort()
        nearest = order[np.searchsorted(codes[order], wanted)]
        return np.where(codes[nearest] == wanted, np.append(self.values, 0.0)[nearest], 0.0)

    def reordered(self, order: Positions) -> Self:
        """Variable k of the result is variable order[k] of this. Any others are left out."""
        places = np.full(len(self.diagonal), -1, dtype=np.int32)
        places[order] = np.arange(len(order))
        ends = places[self.rows], places[self.cols]
        rows, cols = np.minimum(*ends), np.maximum(*ends)
        inside = rows >= 0
        return type(self)(self.diagonal[order], rows[inside], cols[inside], self.values[inside])

    def to_sparse(self) -> "sparse.csr_array[np.float64, tuple[int, int]]":
        pairs = self.pairs()
        return sparse.csr_array(pairs + pairs.T + sparse.diags_array(self.diagonal))

    def off_diagonal(self) -> "sparse.csr_array[np.float64, tuple[int, int]]":
        return self._replace(diagonal=0 * self.diagonal).to_sparse()

    def components(self) -> Positions:
        """Each variable's connected component, numbered from the largest."""
        from scipy.sparse.csgraph import connected_components

        _, labels = connected_components(self.pairs(), directed=False)
        by_size = np.argsort(-np.bincount(labels), kind="stable")
        return np.argsort(by_size)[labels]

    def inverse(self) -> Floats:
        """The dense inverse, in Fortran order."""
        dense = self.to_dense().T
        if not _core.invert(dense):
            raise ValueError("the precision matrix is too close to singular to be inverted")
        return dense

    def squared_distances(
        self, values: Floats, anchor: Floats, unit: Floats, mean: Floats, deviation: Floats
    ) -> Floats:
        """Each row's x' Θ x, where x = ((values - anchor) / unit - mean) / deviation."""
        distances = _core.squared_distances(values, anchor, unit, mean, deviation, self)
        distances[~np.isfinite(distances)] = np.inf  # an outlier so gross that it overflowed
        return distances

    def extrapolated(self, earlier: Self, stride: float) -> Self:
        """Extrapolates the step from `earlier`, and drops the pairs that would cross zero."""
        values = self.values + stride * (self.values - earlier.at(self.rows, self.cols))
        kept = values * self.values > 0
        diagonal = self.diagonal * (self.diagonal / earlier.diagonal) ** stride
        return type(self)(diagonal, self.rows[kept], self.cols[kept], values[kept])

    def relative_distance(self, other: Self) -> float:
        """|self - other| / |self| in the Frobenius norm."""
        pairs = (self.pairs() - other.pairs()).data
        moved = np.square(self.diagonal - other.diagonal).sum() + 2 * np.square(pairs).sum()
        size = np.square(self.diagonal).sum() + 2 * np.square(self.values).sum()
        return float(np.sqrt(moved / size))

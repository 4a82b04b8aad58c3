"""Each pair's probability, estimate and standard error, held in memory that grows with p."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._support.types import Floats, Indices, Positions
from .arrays import cross
from .evidence_variance import PairVariances
from .gram import block, strips
from .sparse import require_room_for_dense

Quantity = Literal["probability", "estimate", "error"]
_UNKNOWN = {"probability": 0.0, "estimate": 0.0, "error": 1.0}


class ListedPairs(NamedTuple):
    """Pairs above the diagonal, in any order."""

    rows: Indices
    cols: Indices
    probability: Floats  # of being an edge
    estimate: Floats  # of the partial correlation
    error: Floats

    @classmethod
    def of_matrices(cls, probability: Floats, estimate: Floats, error: Floats) -> Self:
        rows, cols = np.array(np.triu_indices(len(probability), 1), dtype=np.int32)
        return cls(rows, cols, probability[rows, cols], estimate[rows, cols], error[rows, cols])

    def where(self, chosen: NDArray[Any]) -> Self:
        return type(self)(*(field[chosen] for field in self))

    def is_among(self, pairs: Indices) -> NDArray[np.bool_]:
        """`pairs` is k x 2, and above the diagonal."""
        own, others = ((rows.astype(np.int64) << 32) + cols for rows, cols in (self[:2], pairs.T))
        return np.isin(own, others)

    def both_ways(self) -> Self:
        return self.joined(self._replace(rows=self.cols, cols=self.rows))

    def joined(self, other: Self) -> Self:
        parts: list[Any] = list(zip(self, other, strict=True))
        return type(self)(*map(np.concatenate, parts))


@dataclass(frozen=True)
class UnlistedPairs:
    """What gives the evidence on any other pair of the `columns`: see docs/regression.md."""

    columns: Positions
    left: NDArray[np.float32]
    right: NDArray[np.float32]  # the scores are right' left, or `left` itself if this is empty
    shares: Floats
    information: Floats
    caution: float
    sizes: Floats  # of z, for each bin of a histogram of the penalized pairs
    counts: Floats
    probability: Floats
    variances: PairVariances | None  # this and the next two are indexed like the whole table
    error_factors: Floats | None
    is_forbidden: NDArray[np.bool_] | None

    def fill(self, matrix: Floats, quantity: Quantity) -> None:
        for some in strips(len(self.columns)):
            above = slice(some.stop)
            values = self._between(above, some, quantity)
            # Rounding may differ between a pair's two places, so one stands for both.
            values[some] = np.triu(values[some]) + np.triu(values[some], 1).T
            rows, cols = self.columns[above], self.columns[some]
            matrix[np.ix_(rows, cols)], matrix[np.ix_(cols, rows)] = values, values.T

    def _between(self, above: slice, some: slice, quantity: Quantity) -> Floats:
        scores = self._scores(above, some) + self._scores(some, above).T
        precision = np.outer(self.shares[above], self.information[some])
        precision += np.outer(self.information[above], self.shares[some])
        if quantity == "estimate":
            return np.asarray(np.clip(scores / precision, -1, 1))
        rows, cols, variance = self.columns[above], self.columns[some], 2 * self.caution / precision
        if self.variances is not None:
            variance *= self.variances.between(rows, cols)
        error, factors = np.sqrt(variance), self.error_factors
        if quantity == "error":
            return error if factors is None else error * block(factors, rows, cols)
        probability = self._probability_at(np.abs(scores) / (precision * error))
        if self.is_forbidden is not None:
            probability[self.is_forbidden[np.ix_(rows, cols)]] = 0
        return probability

    def _probability_at(self, z: Floats) -> Floats:
        """Bins of the same size differ in their variance, and are averaged."""
        sizes, places = np.unique(self.sizes, return_inverse=True)
        sums = np.bincount(places, self.counts * self.probability)
        return np.interp(z, sizes, sums / np.bincount(places, self.counts)) if len(sums) else 0 * z

    def _scores(self, rows: slice, cols: slice) -> Floats:
        if not self.right.size:
            return self.left[rows, cols].astype(np.float64)
        return cross(self.right[:, rows].astype(np.float64), self.left[:, cols].astype(np.float64))


@dataclass(frozen=True)
class PairEvidence:
    """Nothing is known of a pair that neither part covers."""

    size: int
    listed: ListedPairs
    unlisted: UnlistedPairs | None = None

    def probability_sum(self, power: int) -> float:
        total = np.sum(self.listed.probability**power)
        if self.unlisted is not None:
            total += np.sum(self.unlisted.counts * self.unlisted.probability**power)
        return float(total)

    def matrix(self, quantity: Quantity, diagonal: float = 0) -> Floats:
        matrix = filled_matrix(self.size, _UNKNOWN[quantity])
        if self.unlisted is not None:
            self.unlisted.fill(matrix, quantity)
        rows, cols = self.listed[:2]
        matrix[rows, cols] = matrix[cols, rows] = getattr(self.listed, quantity)
        np.fill_diagonal(matrix, diagonal)
        return matrix


def filled_matrix(size: int, value: float) -> Floats:
    require_room_for_dense(size, 8, "use to_frame(), which takes any fdr and needs no such matrix")
    return np.full((size, size), value)

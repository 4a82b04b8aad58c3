"""The products of all pairs of columns, such as their correlations, without a need to form them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from .. import _core
from .._support.memory import require_memory
from .._support.types import Floats, Indices, Positions
from .arrays import cross, submatrix
from .moments import Scaled

# With fewer columns for each row, or in all, the whole matrix is small and faster to work with.
_COLUMNS_PER_ROW, FEW_COLUMNS = 3, 300
_STRIP = 256  # columns that multiply well and take little memory

Columns = Positions | Indices | slice


def is_wide(n_rows: int, p: int) -> bool:
    return p > max(_COLUMNS_PER_ROW * n_rows, FEW_COLUMNS)


def strips(p: int) -> Iterator[slice]:
    return (slice(first, min(first + _STRIP, p)) for first in range(0, p, _STRIP))


@dataclass(frozen=True)
class Gram:
    """A symmetric matrix or, if `is_factored`, a short table Z that stands for Z'Z."""

    matrix: Floats  # in Fortran order
    is_factored: bool = False

    @classmethod
    def of(cls, columns: Floats) -> Self:
        if is_wide(*columns.shape):
            return cls(np.asfortranarray(columns), True)
        return cls(cross(columns, columns))

    @classmethod
    def correlating(cls, cells: Scaled) -> Self:
        """No value may be missing."""
        if not is_wide(*cells.values.shape):
            return cls(cells.correlation())
        columns = np.empty(cells.values.shape, order="F")
        _core.weighted_columns(*cells, True, columns)
        return cls(columns, True)

    def __len__(self) -> int:
        return int(self.matrix.shape[1])

    def between(self, rows: Columns, cols: Columns) -> Floats:
        if self.is_factored:
            return cross(self.matrix[:, rows], self.matrix[:, cols])
        return block(self.matrix, rows, cols)

    def column(self, column: int) -> Floats:
        return self.between(slice(None), slice(column, column + 1))[:, 0]

    def at(self, rows: Indices, cols: Indices) -> Floats:
        """An entry for each of these pairs."""
        if self.is_factored:
            return np.asarray(np.einsum("ij,ij->j", self.matrix[:, rows], self.matrix[:, cols]))
        return self.matrix[rows, cols]

    def among(self, kept: Positions) -> Self:
        if not self.is_factored:
            return type(self)(submatrix(self.matrix, kept))
        return self if len(kept) == len(self) else type(self)(self.matrix[:, kept], True)

    def without_rows(self) -> Self:
        """The same products from a factor that gives away no one's row, as a saved result must."""
        if not self.is_factored:
            return self
        return type(self)(np.asfortranarray(np.linalg.qr(self.matrix, mode="r")), True)

    def whole(self) -> Floats:
        """For correlations only."""
        if not self.is_factored:
            return self.matrix
        require_memory(8 * len(self) ** 2, f"the correlation matrix of {len(self):,} variables")
        matrix = self.between(slice(None), slice(None))
        np.fill_diagonal(matrix, 1)  # The solver is faster if this is exact.
        return matrix

    def largest_before(self) -> Floats:
        """For each column, its largest magnitude above the diagonal."""
        largest = np.zeros(len(self))
        for cols in strips(len(self)):
            strip = self.between(slice(cols.stop), cols)
            above, corner = strip[: cols.start], np.abs(np.triu(strip[cols], 1)).max(axis=0)
            largest[cols] = np.max([corner, above.max(0, initial=0), -above.min(0, initial=0)], 0)
        return largest


def block(matrix: Floats, rows: Columns, cols: Columns) -> Floats:
    if isinstance(rows, slice) or isinstance(cols, slice):
        return matrix[rows, cols]
    return matrix[rows[:, None], cols]

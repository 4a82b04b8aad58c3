"""Which rows are resampled together: single rows, blocks of a series, batches or subjects."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from .._diagnose.blocks import FEWEST_BLOCKS, block_length
from .._diagnose.examine import examine
from .._options import Options
from .._select.resampling import has_small_batches
from .._support.types import Positions
from .._tables.table import Table


@dataclass(frozen=True)
class Units:
    name: str  # in the plural
    order: Positions  # sorts the table's rows by unit
    sizes: Positions

    @classmethod
    def of(cls, table: Table, subjects: Positions | None) -> Self:
        """`subjects` has a code for each of the caller's rows."""
        n = table.n_samples
        if subjects is not None:
            name, codes = "subjects", subjects[table.row_positions]
        elif (examined := examine(table, Options(correlation="auto"))).rows.is_serial:
            count = min(max(round(n / block_length(examined)), FEWEST_BLOCKS), n)
            name = f"blocks of about {n / count:.0f} rows, since the rows depend on each other"
            codes = np.arange(n) * count // n
        elif has_small_batches(table, n):
            name, codes = "batches", table.batches
        else:
            name, codes = "rows", np.arange(n)
        return cls(name, codes.argsort(kind="stable"), np.unique(codes, return_counts=True)[1])

    def __len__(self) -> int:
        return len(self.sizes)

    def with_replacement(self, rng: np.random.Generator) -> Positions:
        return self._rows_of(rng.integers(len(self), size=len(self)))

    def without(self, share: float, rng: np.random.Generator) -> Positions:
        """Drop at least this share of the units. The other rows keep their order."""
        return np.sort(self._rows_of(rng.permutation(len(self))[math.ceil(share * len(self)) :]))

    def _rows_of(self, units: Positions) -> Positions:
        sizes = self.sizes[units]
        shifts = self.sizes.cumsum()[units] - sizes.cumsum()
        places: Positions = np.arange(sizes.sum()) + shifts.repeat(sizes)
        return self.order[places]

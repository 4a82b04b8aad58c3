"""The ways in which labels may move among the rows."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from .. import _core
from .._support.types import Floats, Positions


@dataclass(frozen=True)
class Arrangements:
    """A unit is one subject's rows in one group, and labels are shuffled within blocks of units.

    The subjects who are in one group make one block. Any other is a block on its own.
    """

    order: Positions  # of the rows, so that each unit is a run, and each block a run of units
    sizes: Positions  # of each unit
    groups: Positions
    blocks: Positions

    @classmethod
    def of(cls, groups: Positions, subjects: Positions) -> Self:
        """From each row's group and subject."""
        n_groups = groups.max() + 1
        keys, units, sizes = np.unique(
            subjects * n_groups + groups, return_inverse=True, return_counts=True
        )
        owners, labels = np.divmod(keys, n_groups)
        blocks = np.where(np.bincount(owners)[owners] > 1, owners, -1)
        blocks, by_block = np.unique(blocks, return_inverse=True)[1], blocks.argsort(kind="stable")
        order = np.argsort(by_block.argsort()[units], kind="stable")
        return cls(order, sizes[by_block], labels[by_block], blocks[by_block])

    def grouped(self, tables: Floats) -> _core.GroupedRows:
        """Of completed tables, by rows, by columns."""
        runs = self.sizes.tolist(), self.groups.tolist(), np.bincount(self.blocks).tolist()
        return _core.GroupedRows(np.asfortranarray(np.vstack(list(tables[:, self.order]))), *runs)

    @property
    def log_count(self) -> float:
        """Of those that do more than rename the groups."""
        shape = (self.groups.max() + 1, self.blocks.max() + 1)
        members = np.bincount(self.groups * shape[1] + self.blocks, minlength=math.prod(shape))
        alike = Counter(each.tobytes() for each in members.reshape(shape))
        ways, repeats, renamings = (
            special.gammaln(np.asarray(counts) + 1).sum()
            for counts in (np.bincount(self.blocks), members, list(alike.values()))
        )
        return float(ways - repeats - renamings)

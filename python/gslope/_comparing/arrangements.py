"""The ways in which labels may move among the rows, and the warnings if those do not suit."""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from .._calibration.resembling import resemblance_spoils
from .._support.diagnostics import warn
from .._support.types import Floats, Positions
from .pool import Pool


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


def warn_if_too_few(arrangements: Arrangements, n_permutations: int, fdr: float) -> None:
    if (log_count := arrangements.log_count) < -math.log(fdr) - 1e-9:
        count = round(math.exp(log_count))
        warn(
            f"the subjects can be arranged in only {count} distinct way(s), so even the largest "
            f"difference has a p-value of about {1 / count:.2g}, above fdr={fdr:g}. It takes more "
            "subjects. One long series can be cut into blocks, each far longer than its memory, "
            "and those passed as subjects"
        )
    if (n_permutations + 1) * fdr < 1:
        warn(
            f"n_permutations={n_permutations} gives no p-value below {1 / (n_permutations + 1):.2g}"
            f", which is above fdr={fdr:g}; use at least {math.ceil(10 / fdr) - 1}"
        )


def warn_if_dependent(pool: Pool, groups: Positions, fdr: float) -> None:
    """In the order of each group, of the caller's table, or of pairs that were stacked."""
    (n, p), sizes = pool.rows.shape, np.bincount(groups)
    orders = [np.arange(n), pool.places.argsort()]
    if sizes.min() == sizes.max():
        orders.append(np.arange(n).reshape(len(sizes), -1).T.ravel())
    tables: list[Floats] = [pool.rows[order] for order in orders]
    if any(resemblance_spoils(each, 1.0, fdr / math.comb(p, 2)) for each in tables):
        warn(
            "neighbouring rows resemble each other, but without subjects they are shuffled one by "
            "one, so the error rates may be far from those asked for. Pass as subjects the person, "
            "scan or batch of each row; for one long series, number blocks that are far longer "
            "than its memory. Rows that are only sorted by their own values do no harm"
        )

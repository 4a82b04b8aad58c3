"""Rows that depend on each other change places in blocks."""

from typing import NamedTuple

import numpy as np

from .._diagnosis import sentences
from .._diagnosis.design_effect import sampled_columns
from .._diagnosis.diagnose import Examined, effective_rows
from .._support.algebra import cross
from .._support.types import Floats, Positions
from .arrangements import Arrangements
from .pool import Pool

_MEMORIES = 12  # design effects in a block, which then holds 97% of an autoregression's variance
_FEWEST, _FEWEST_OF_A_GROUP = 12, 4  # blocks, which have hundreds of arrangements
_HIGHEST = 0.99  # an autocorrelation


class Blocks(NamedTuple):
    codes: Positions  # for each of the caller's rows
    excess: float  # the variance of the groups' differences, over that under shuffled blocks
    row_share: float  # what a row is worth
    steps: list[str]

    def arrangements(self, pool: Pool) -> Arrangements:
        return Arrangements.of(pool.groups, self.codes[pool.places])


def blocks_of_subjects(pool: Pool, codes: Positions) -> Blocks:
    count = len(np.unique(codes[pool.places]))
    return Blocks(codes, 1, 1, [f"The rows of each of the {count:,} subjects were moved as one."])


def blocks_of(pool: Pool, groups: list[Examined]) -> Blocks:
    """Each row is one, unless the rows of a group depend on each other.

    Each group is judged on its own, since a difference between them would pass for memory.
    """
    sizes, (_, n, p) = np.bincount(pool.groups), pool.rows.shape
    steps = list(dict.fromkeys(step for each in groups for step in sentences.of_order(each.rows)))
    series = [each for each in groups if each.rows.effect.serial > 1 or each.rows.columns_differ]
    if not series:
        steps.append("The rows were shuffled one by one.")
        return Blocks(_numbered(pool, [each.n_samples for each in pool.tables]), 1, 1, steps)
    # Rows that differ in size keep their sizes when they are shuffled.
    share = min(1, *(effective_rows(e) * e.rows.effect.size / e.table.worth for e in series))
    memory = max(map(_memory, series))
    length = min(_MEMORIES * memory, n / _FEWEST, sizes.min() / _FEWEST_OF_A_GROUP)
    counts = np.round(sizes / length).astype(np.intp)
    codes, ends = _numbered(pool, counts.tolist()), sizes.cumsum()[:-1]
    rows = np.split(pool.rows[0][:, sampled_columns(n, p)], ends)
    within, whole = np.transpose(list(map(_variances, rows, np.split(codes[pool.places], ends))))
    excess = np.average(whole, weights=n - sizes) / np.average(within, weights=sizes)
    steps.append(
        f"The rows depend on each other (a design effect of {1 / share:.2f}), so they "
        f"were shuffled in {counts.sum():,} blocks of about {length:.0f}."
    )
    return Blocks(codes, max(float(excess), 1), share, steps)


def _memory(found: Examined) -> float:
    """The design effect of a typical pair, or of the slowest one if that is larger."""
    slowest = min(np.sort(np.abs(found.shapes.autocorrelation))[-2], _HIGHEST) ** 2
    return float(max(found.rows.effect.serial, (1 + slowest) / (1 - slowest)))


def _numbered(pool: Pool, counts: list[int]) -> Positions:
    """So many runs of each group's rows."""
    codes = np.zeros(max(each.row_places.max() for each in pool.tables) + 1, dtype=np.intp)
    for table, count, end in zip(pool.tables, counts, np.cumsum(counts), strict=True):
        codes[table.row_places] = end - count + np.arange(table.n_samples) * count // table.n_samples
    return codes


def _variances(rows: Floats, codes: Positions) -> tuple[float, float]:
    """Of a row's products: as its block shows it, and with what neighbouring blocks share."""
    blocks = np.split(rows, np.flatnonzero(np.diff(codes)) + 1)
    pairs, count = np.triu_indices(rows.shape[1], 1), len(blocks)
    sums = np.array([cross(each, each)[pairs] for each in blocks])
    sums -= np.outer(list(map(len, blocks)), sums.sum(axis=0) / len(rows))
    squares = np.square(sums).sum() + np.finfo(float).tiny
    # Centring alone gives neighbours a correlation of minus one over their count.
    shared = (sums[1:] * sums[:-1]).sum() / squares + 1 / count
    variance = squares / (len(rows) * (1 - 1 / count))
    return variance, variance * (1 + 2 * max(shared, 0))

"""Which rows are permuted together: single rows, blocks of a series, or subjects."""

from collections import Counter
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from .. import _core
from .._diagnose.blocks import FEWEST_BLOCKS, block_length, effect_of_order
from .._diagnose.dependence import RowDependence
from .._diagnose.examine import Diagnosis
from .._diagnose.sample_size import effective_sample_size
from .._stats.arrays import cross, sampled_columns
from .._support.types import Floats, Positions
from .pool import Pool

_FEWEST_BLOCKS_PER_GROUP = 4
# If nearby blocks raise the variance by this factor, the dependence outlasts a block, as in runs of
# subjects. A factor of 1.1 would lengthen the blocks of plain series too, which costs power.
_OUTLASTING_RATIO = 1.15
_RUNS_TOLERANCE = 0.2  # labels in random order change as often as by chance, within this share
_SIGNIFICANT_Z = 3  # standard errors


@dataclass(frozen=True)
class PermutationScheme:
    """A unit is one subject's rows in one group. Group labels are permuted within strata of units.

    All subjects who are in a single group form one stratum. Every other subject forms its own.
    """

    order: Positions  # sorts the rows by stratum, and within that by unit
    sizes: Positions  # this field and the next two have an entry for each unit
    groups: Positions
    strata: Positions

    @classmethod
    def of(cls, groups: Positions, subjects: Positions) -> Self:
        """The scheme for rows with these groups and subjects."""
        n_groups = groups.max() + 1
        keys, units, sizes = np.unique(
            subjects * n_groups + groups, return_inverse=True, return_counts=True
        )
        unit_subjects, unit_groups = np.divmod(keys, n_groups)
        strata = np.where(np.bincount(unit_subjects)[unit_subjects] > 1, unit_subjects, -1)
        _, strata = np.unique(strata, return_inverse=True)
        by_stratum = strata.argsort(kind="stable")
        order = np.argsort(by_stratum.argsort()[units], kind="stable")
        return cls(order, sizes[by_stratum], unit_groups[by_stratum], strata[by_stratum])

    def for_core(self, completed: Floats) -> _core.GroupedRows:
        runs = self.sizes.tolist(), self.groups.tolist(), np.bincount(self.strata).tolist()
        rows = np.asfortranarray(np.vstack(list(completed[:, self.order])))
        return _core.GroupedRows(rows, *runs)

    @property
    def log_count(self) -> float:
        """The log of the number of permutations that differ by more than the groups' names."""
        counts = np.zeros((self.groups.max() + 1, self.strata.max() + 1), dtype=np.intp)
        np.add.at(counts, (self.groups, self.strata), 1)
        alike_groups = np.array(list(Counter(group.tobytes() for group in counts).values()))
        orders, repeats, renamings = (
            special.gammaln(sizes + 1).sum() for sizes in (counts.sum(axis=0), counts, alike_groups)
        )
        return float(orders - repeats - renamings)


class Blocks(NamedTuple):
    codes: Positions  # the block of each of the caller's rows
    steps: list[str]  # sentences for the treatment
    variance_ratio: float = 1  # the variance of the groups' differences over that under permutation
    row_share: float = 1  # the effective sample size per row

    def scheme(self, pool: Pool) -> PermutationScheme:
        return PermutationScheme.of(pool.groups, self.codes[pool.places])


def subject_blocks(pool: Pool, codes: Positions) -> Blocks:
    count = len(np.unique(codes[pool.places]))
    return Blocks(codes, [f"The rows of each of the {count:,} subjects were permuted together."])


def serial_blocks(pool: Pool, groups: list[Diagnosis]) -> Blocks:
    """Blocks of consecutive rows if any group's rows depend on each other, or else single rows.

    Each group is judged separately, since a difference between them would look like dependence.
    """
    sizes, n = pool.sizes, len(pool.groups)
    series = [group for group in groups if _is_dependent(group.rows)]
    if not series or _are_mixed_in_one_series(pool):
        codes = _block_codes(pool, [table.n_samples for table in pool.tables])
        return Blocks(codes, ["The rows were permuted one by one."])
    longest = min(n / FEWEST_BLOCKS, sizes.min() / _FEWEST_BLOCKS_PER_GROUP)
    effects = list(map(effect_of_order, groups))
    length = min(max(map(block_length, series)), longest)
    ends = sizes.cumsum()[:-1]
    group_rows = np.split(pool.rows[0][:, sampled_columns(n, pool.n_features)], ends)
    while True:
        counts = np.round(sizes / length).astype(np.intp)
        codes = _block_codes(pool, counts.tolist())
        variances = list(map(_product_variances, group_rows, np.split(codes[pool.places], ends)))
        single, within, long_run = np.transpose(variances)
        if (long_run < _OUTLASTING_RATIO * within).all() or length == longest:
            break
        length = min(2 * length, longest)
    # The design effect also covers dependent rows that lie far apart, like the waves of a panel.
    total = np.maximum(long_run, single * effects)
    ratio = np.average(total, weights=n - sizes) / np.average(within, weights=sizes)
    step = (
        f"The rows depend on each other (a design effect of {np.max(total / single):.2f}), so they "
        f"were permuted in {counts.sum():,} blocks of about {length:.0f}."
    )
    return Blocks(codes, [step], max(float(ratio), 1), min(map(_row_share, series)))


def _is_dependent(rows: RowDependence) -> bool:
    """Sorted runs of people or batches count too, since by chance they give a group extra links."""
    return rows.is_serial or rows.sorted_by == "groups"


def _are_mixed_in_one_series(pool: Pool) -> bool:
    """Whether the labels are in random order, and adjacent rows as alike across groups as within.

    Any permutation then gives groups like the true ones, as in a survey that is sorted by site.
    """
    order = pool.places.argsort()
    changes = np.diff(pool.groups[order]) != 0
    by_chance = 1 - np.square(pool.sizes / len(pool.groups)).sum()
    if abs(changes.mean() / by_chance - 1) > _RUNS_TOLERANCE or changes.all():
        return False
    rows = pool.mean_rows[order]
    products = np.einsum("ij,ij->i", rows[1:], rows[:-1])
    error = products.std() * np.sqrt(1 / changes.sum() + 1 / (~changes).sum())
    return bool(abs(products[~changes].mean() - products[changes].mean()) < _SIGNIFICANT_Z * error)


def _row_share(group: Diagnosis) -> float:
    """The design effect of uneven row sizes is undone, since permuted rows keep their sizes."""
    try:
        size = effective_sample_size(group)
    except ValueError as error:
        message = f"in one group, {error}; if they are many people's, pass subjects"
        raise ValueError(message) from None
    return min(size * group.rows.effect.size / group.table.effective_size, 1)


def _block_codes(pool: Pool, counts: list[int]) -> Positions:
    """Cut each group's rows into its count of blocks, and number them across the groups."""
    codes = np.zeros(max(table.row_positions.max() for table in pool.tables) + 1, dtype=np.intp)
    for table, count, end in zip(pool.tables, counts, np.cumsum(counts), strict=True):
        n = table.n_samples
        codes[table.row_positions] = end - count + np.arange(n) * count // n
    return codes


def _product_variances(rows: Floats, codes: Positions) -> tuple[float, float, float]:
    """The cross-products' variance per row: in single rows, in blocks, and in the long run."""
    blocks = np.split(rows, np.flatnonzero(np.diff(codes)) + 1)
    pairs = np.triu_indices(rows.shape[1], 1)
    sums = np.array([cross(block, block)[pairs] for block in blocks])
    means = sums.sum(axis=0) / len(rows)
    single = cross(rows**2, rows**2)[pairs].sum() / len(rows) - np.square(means).sum()
    sums -= np.outer(list(map(len, blocks)), means)
    squares = np.square(sums).sum() + np.finfo(float).tiny
    within = squares / (len(rows) * (1 - 1 / len(blocks)))
    return single, within, within * (1 + 2 * _summed_autocorrelation(sums, squares))


def _summed_autocorrelation(sums: Floats, squares: float) -> float:
    """The sum of the blocks' autocorrelations until one is not positive, as by Geyer's rule.

    A person's own network adds little at any one lag, but does so at many.
    """
    count = len(sums)
    # Centring alone gives any two blocks a correlation of minus one over their count.
    by_lag = (
        np.vdot(sums[lag:], sums[:-lag]) / squares + (count - lag + 1) / count**2
        for lag in range(1, count // 2 + 1)
    )
    first, *later = list(takewhile(lambda value: value > 0, by_lag)) or [0]
    is_long_range = sum(later) > _SIGNIFICANT_Z * np.sqrt(len(later) / sums.size)
    return float(first + is_long_range * sum(later))

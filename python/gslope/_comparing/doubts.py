"""Warnings that the rows or the arrangements do not suit the tests."""

import math

import numpy as np

from .._diagnosis.untreated import rows_resemble
from .._input.labels import column_label
from .._options import Options
from .._support.diagnostics import warn
from .._support.types import Floats, Positions
from .arrangements import Arrangements
from .pool import Pool

_RARE = 0.02  # of a group's values; a column with no more outside its commonest is not looked at
# A row or a cell is too large if it has so many times the usual square, and this share of its
# group's sum of them.
_OUTLYING_ROW, _OUTLYING_CELL = (9, 0.2), (100, 1.0)
_FEWEST_RANKED = 40  # rows; the normal scores of fewer weaken a strong correlation noticeably
_UNEVEN = 2  # the ratio between groups' rows a subject from which false alarms show


def warn_of_doubts(
    pool: Pool, units: Arrangements, options: Options, has_subjects: bool, count: int, fdr: float
) -> None:
    _warn_if_too_few(units, count, fdr)
    # Without its rare values, a column would show only where each group's commonest was put.
    rows, sizes = pool.rows * pool.signs[:, None], np.bincount(pool.groups)
    ends = [
        np.quantile(each, (_RARE, 1 - _RARE), axis=0, method="nearest")
        for each in np.split(rows, sizes.cumsum()[:-1])
    ]
    columns = np.flatnonzero(np.all([low < high for low, high in ends], axis=0))
    if has_subjects:
        _warn_if_uneven(units)
    else:
        _warn_if_dependent(rows[:, columns], pool, fdr)
    if options.uses_ranks and sizes.min() < _FEWEST_RANKED:
        warn(
            f"the ranks of a group of only {sizes.min()} rows are coarse, so strong correlations "
            "may seem to differ where they do not; if the values have no long tails, leave out "
            "correlation, and otherwise pass model='tslope' in its place"
        )
    if not options.uses_ranks and options.model != "tslope" and len(columns):
        _warn_if_outlying(pool, columns)


def _warn_if_too_few(arrangements: Arrangements, n_permutations: int, fdr: float) -> None:
    if (log_count := arrangements.log_count) < -math.log(fdr) - 1e-9:
        count = round(math.exp(log_count))
        warn(
            f"the subjects can be arranged in only {count} distinct way(s), so even the largest "
            f"difference has a p-value of about {1 / count:.2g}, above fdr={fdr:g}. Each group "
            "needs more subjects. If a group is one long series, cut it into blocks, each far "
            "longer than its memory, and pass those as subjects"
        )
    if (n_permutations + 1) * fdr < 1:
        warn(
            f"n_permutations={n_permutations} gives no p-value below {1 / (n_permutations + 1):.2g}"
            f", which is above fdr={fdr:g}; use at least {math.ceil(10 / fdr) - 1}"
        )


def _warn_if_uneven(units: Arrangements) -> None:
    """Among the subjects who are in one group, and so change places with each other."""
    is_shared = np.bincount(units.blocks)[units.blocks] > units.groups.max() + 1
    counts, rows = (np.bincount(units.groups[is_shared], w) for w in (None, units.sizes[is_shared]))
    means = rows[counts > 0] / counts[counts > 0]
    if len(means) and means.max() > _UNEVEN * means.min():
        warn(
            f"subjects have {means.min():.3g} row(s) on average in one group and {means.max():.3g} "
            "in another, so they cannot stand in for each other, and the error rates may be far "
            "from those asked for; keep about as many rows of each subject"
        )


def _warn_if_dependent(rows: Floats, pool: Pool, fdr: float) -> None:
    """In the order of each group, of the caller's table, or of pairs that were stacked."""
    (n, p), sizes = pool.rows.shape, np.bincount(pool.groups)
    orders = [np.arange(n), pool.places.argsort()]
    if sizes.min() == sizes.max():
        orders.append(np.arange(n).reshape(len(sizes), -1).T.ravel())
    if any(rows_resemble(rows[order], None, 1.0, fdr / math.comb(p, 2)) for order in orders):
        warn(
            "neighbouring rows resemble each other, but without subjects they are shuffled one by "
            "one, so the error rates may be far from those asked for. Pass as subjects the person, "
            "scan or batch of each row; for one long series, number blocks that are far longer "
            "than its memory. Rows that are only sorted by their own values do no harm"
        )


def _warn_if_outlying(pool: Pool, columns: Positions) -> None:
    squares, sizes = np.square(pool.rows[:, columns]), np.bincount(pool.groups)[pool.groups]
    of_rows = np.median(squares, axis=1) / np.maximum(_OUTLYING_ROW[0], _OUTLYING_ROW[1] * sizes)
    of_cells = squares.max(axis=1) / np.maximum(_OUTLYING_CELL[0], _OUTLYING_CELL[1] * sizes)
    if max(of_rows.max(), of_cells.max()) <= 1:
        return
    row = int(of_rows.argmax() if of_rows.max() > 1 else of_cells.argmax())
    column = column_label(pool.tables[0].names, columns[squares[row].argmax()])
    warn(
        f"there are outlying rows: row {pool.places[row]} outweighs much of its group"
        + f" in {column}" * bool(of_rows.max() <= 1)
        + ", which spoils the estimates and hides differences; correct it, or pass model='tslope'"
    )

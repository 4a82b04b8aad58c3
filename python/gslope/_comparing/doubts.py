"""Warnings that the rows or the arrangements do not suit the tests."""

import math

import numpy as np

from .._calibration.resembling import resemblance_spoils
from .._support.diagnostics import warn
from .._support.types import Positions
from .arrangements import Arrangements
from .pool import Pool

_RARE = 0.02  # of a group's values; a column with no more outside its commonest is not looked at
# A row is too large if it has so many times the usual squares, and this share of its group's.
_OUTLYING, _DOMINANT = 9, 0.2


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
    rows = pool.rows * pool.signs[:, None]
    orders = [np.arange(n), pool.places.argsort()]
    if sizes.min() == sizes.max():
        orders.append(np.arange(n).reshape(len(sizes), -1).T.ravel())
    # Without its rare values, a column would show only where each group's commonest was put.
    ends = [
        np.quantile(each, (_RARE, 1 - _RARE), axis=0, method="nearest")
        for each in np.split(rows, sizes.cumsum()[:-1])
    ]
    rows = rows[:, np.all([low < high for low, high in ends], axis=0)]
    if any(resemblance_spoils(rows[order], 1.0, fdr / math.comb(p, 2)) for order in orders):
        warn(
            "neighbouring rows resemble each other, but without subjects they are shuffled one by "
            "one, so the error rates may be far from those asked for. Pass as subjects the person, "
            "scan or batch of each row; for one long series, number blocks that are far longer "
            "than its memory. Rows that are only sorted by their own values do no harm"
        )


def warn_if_outlying(pool: Pool, groups: Positions) -> None:
    sizes = np.median(np.square(pool.rows), axis=1)  # large only if most of the row is
    is_dominant = sizes > np.maximum(_DOMINANT * np.bincount(groups)[groups], _OUTLYING)
    if is_dominant.any():
        warn(
            f"there are outlying rows: row {pool.places[(sizes * is_dominant).argmax()]} outweighs "
            "much of its group, which spoils the estimates and hides differences; correct it, or "
            "pass model='tslope'"
        )

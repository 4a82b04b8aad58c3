"""Near-duplicate columns."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from .._support.types import Floats

Twins: TypeAlias = tuple[tuple[int, ...], ...]  # the first of each group is kept

# Of a column's variance, the most that its twin leaves unexplained. Close twins spoil the rate even
# if the evidence settles. Loose ones are often distinct nodes, whose loss costs false edges, so
# they are set aside only if it does not.
_CLOSE_SHARE, _LOOSE_SHARE = 0.03, 1 - 0.9**2
# Times n, the limits on that share and on its square: the rows cannot tell which holds an edge of
# moderate size, and the one that stands in leaves no false edge above their noise.
_TWIN_ROWS, _TWIN_SQUARE = 100, 2
# A close twin that was the true holder of an edge shows a partial correlation of under this size.
_OWN_LINK, _STANDARD_ERRORS = 0.3, 5
_COPY_SHARE = 1e-4  # a column this close is a copy, whatever the rest of it follows


def twin_choices(correlation: Floats, n: float) -> list[Twins]:
    """The close twins and then, if they differ, the loose ones."""
    limit = min(_TWIN_ROWS / n, np.sqrt(_TWIN_SQUARE / n))
    # Few rows can make a loose pair look close: the share's logarithm has an error of 2 / sqrt(n).
    surely = min(_CLOSE_SHARE * np.exp(-2 * 2 / np.sqrt(n)), limit)
    close = _groups(correlation, surely, max(_OWN_LINK, _STANDARD_ERRORS / np.sqrt(n)))
    return list(dict.fromkeys((close, _groups(correlation, min(_LOOSE_SHARE, limit), np.inf))))


def _groups(correlation: Floats, share: float, own_link: float) -> Twins:
    """Each column joins the closest earlier one that is kept, so that no chain of twins forms.

    It stays if, given that one, it has a link of its own, as in a spectrum or a yield curve.
    """
    is_near = np.abs(correlation) > np.sqrt(1 - share)
    groups: dict[int, list[int]] = {}
    is_kept = np.ones(len(correlation), dtype=np.bool_)
    for column in np.flatnonzero(is_near.sum(axis=0) > 1).tolist():
        earlier = np.flatnonzero(is_near[:column, column] & is_kept[:column])
        if not len(earlier):
            continue
        first = int(earlier[np.abs(correlation[earlier, column]).argmax()])
        others = ~(is_near[:, first] & is_near[:, column])
        both, theirs = correlation[first, column], correlation[others, first]
        links = np.square(correlation[others, column] - both * theirs) / (1 - theirs**2)
        if 1 - both**2 < _COPY_SHARE or links.max(initial=0) <= own_link**2 * (1 - both**2):
            groups.setdefault(first, [first]).append(column)
            is_kept[column] = False
    return tuple(tuple(groups[first]) for first in sorted(groups))


def ties(correlation: Floats, twins: Twins) -> Iterator[tuple[int, int]]:
    """Each column that is set aside, and the closest one before it in its group."""
    for group in twins:
        for place, column in enumerate(group[1:], start=1):
            yield column, group[int(np.abs(correlation[list(group[:place]), column]).argmax())]

"""What the gaps of a table keep the evidence from seeing."""

import numpy as np
from numpy.typing import NDArray

from .._input.pairs import pair_label
from .._input.robust import clipped_scores
from .._support.algebra import cross
from .._support.diagnostics import warn
from .._support.types import Floats, Names, Positions
from .redundancy import listed

_FEWEST_VALUES = 20  # a few neighbours can fit fewer exactly, and the draws then stick to them
_FAINT = 0.05  # a shared spread below which the draws seldom find a link, however many the rows
_ROUNDING = 1e-9
_LIKELY = 0.5


def scant_columns(cells: NDArray[np.float32]) -> Positions:
    """Those with too few values to draw the others from. A short table keeps its fuller ones."""
    counts = np.count_nonzero(~np.isnan(cells), axis=0)
    return np.flatnonzero(counts < min(_FEWEST_VALUES, counts.max() / 2))


def warn_of_scant(columns: Positions, names: Names) -> None:
    if len(columns):
        warn(
            f"the evidence leaves out {listed(names, columns.tolist())}, with under "
            f"{_FEWEST_VALUES} observed values; drop such columns"
        )


def allow_for_unseen_links(
    cells: NDArray[np.float32], found: list[Floats], kept: Positions, names: Names
) -> None:
    """Says that nothing is known of pairs that never vary together, and warns of their stand-ins.

    `found` has the probabilities, estimates and errors of all columns.
    """
    if not np.isnan(cells).any():
        return
    probability, estimate, error = found
    spread = np.ones(probability.shape)
    spread[np.ix_(kept, kept)] = _shared_spread(cells[:, kept])
    np.fill_diagonal(spread, 1)
    is_unknown = (spread == 0) & (probability < _LIKELY)
    estimate[is_unknown], error[is_unknown] = 0, 1
    _warn_of_stand_ins((spread < _FAINT) & (probability < _LIKELY), probability, names)


def _shared_spread(cells: NDArray[np.float32]) -> Floats:
    """Each pair's share of the rows, times the lesser of its relative variances in those.

    It is zero if one column is constant there, like the question that decides a skip.
    """
    seen = np.asfortranarray(~np.isnan(cells), dtype=np.float64)
    scores = clipped_scores(cells.astype(np.float64))
    scores /= np.sqrt(np.square(scores).sum(axis=0) / seen.sum(axis=0))
    squares, rows = cross(scores**2, seen), np.maximum(cross(seen, seen), 1)
    spread = squares - cross(scores, seen) ** 2 / rows
    spread[spread <= _ROUNDING * squares] = 0
    return np.asarray(np.minimum(spread, spread.T) / len(cells))


def _warn_of_stand_ins(is_faint: NDArray[np.bool_], probability: Floats, names: Names) -> None:
    """Of likely edges that a link which cannot be seen would explain as well."""
    likely = probability > _LIKELY
    paths = cross(is_faint.astype(np.float64), likely.astype(np.float64))
    for node, end in np.argwhere(suspects := likely & (paths > 0))[:1]:
        middle = int((is_faint[node] & likely[end]).argmax())
        count = np.count_nonzero(suspects | suspects.T) // 2
        warn(
            f"{pair_label(names, node, middle)} hardly varies in any shared rows, so a link "
            f"between the two would pass for links to each other's neighbours. {count} likely "
            f"edge(s) may be indirect in that way, such as {pair_label(names, node, end)}. If one "
            "of the two decides a skip, also fit the rows that were asked, without it"
        )

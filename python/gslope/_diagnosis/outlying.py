"""Do a few rows lie far beyond all others, as one in the wrong unit does?

Such rows are extreme in the same direction, so even their normal scores would link the columns.
"""

import numpy as np
from numpy.typing import NDArray

from .._input.robust import APART, in_robust_units
from .._input.tables import Table
from .design_effect import sampled_columns

_FEWEST_COLUMNS = 3  # the outliers of two can meet by chance
_MOST_ROWS = 0.1  # more are a group of their own
_FAR = 3  # robust deviations


def outlying_rows(table: Table) -> NDArray[np.bool_]:
    """A row's distance is the one that a quarter of its cells reach, and at least two."""
    n, p = table.values.shape
    if p < _FEWEST_COLUMNS or n * _MOST_ROWS < 1:
        return np.zeros(n, dtype=np.bool_)
    sizes = np.nan_to_num(np.abs(in_robust_units(table.values[:, sampled_columns(n, p)])))
    place = -max(sizes.shape[1] // 4, 2)
    distances = np.partition(sizes, place, axis=1)[:, place]
    farthest = -np.sort(-distances)[: int(n * _MOST_ROWS) + 1]
    apart = farthest[:-1][farthest[:-1] > np.maximum(APART * farthest[1:], _FAR)]
    return np.asarray(distances >= apart.min(initial=np.inf))

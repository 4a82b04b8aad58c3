"""How long a block of consecutive rows must be, for blocks to be nearly independent."""

import numpy as np

from .._stats.design_effect import sample_of
from .examine import Diagnosis

# A block spans this many design effects. It is kept short because a pair's statistic cannot
# exceed the number of blocks.
_BLOCK_EFFECTS = 5
FEWEST_BLOCKS = 12  # these allow hundreds of permutations
_MOST_AUTOCORRELATION = 0.99


def block_length(examined: Diagnosis) -> float:
    """It also covers the AR(1) design effect of the two most autocorrelated columns."""
    second = np.sort(np.abs(examined.moments.autocorrelation))[-2]
    squared = min(second, _MOST_AUTOCORRELATION) ** 2
    return _BLOCK_EFFECTS * max(effect_of_order(examined), float((1 + squared) / (1 - squared)))


def effect_of_order(examined: Diagnosis) -> float:
    """The design effect of the rows' order, with that of sorted runs, which the diagnosis omits."""
    is_sorted = examined.rows.sorted_by == "groups"
    return max(
        examined.rows.effect.serial, sample_of(examined.cells).bartlett_effect if is_sorted else 1
    )

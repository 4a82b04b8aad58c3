"""Type aliases shared by the package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.int32]
Names: TypeAlias = tuple[str, ...] | None

# Arrays, nested lists, and pandas or polars frames share no protocol.
TableLike: TypeAlias = Any
PairsLike: TypeAlias = Any  # None, a boolean matrix, or pairs of names or indices
PenaltyLike: TypeAlias = str | float | ArrayLike

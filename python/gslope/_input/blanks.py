"""Cells that an adjustment made missing, since their column did not vary there."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._support.diagnostics import warn
from .._support.types import Floats
from .containers import LabelledMatrix
from .labels import column_label, names_of

_MOST_FOR_EM = 2000  # columns, at which missing values take a gigabyte


def with_blanks_resolved(matrix: LabelledMatrix, nan_policy: str) -> LabelledMatrix:
    """They are not the caller's gaps, so a policy against those leaves them residuals of zero."""
    design = matrix.design
    if design is None or design.blanks is None or not design.blanks.any():
        return matrix
    if nan_policy != "keep":
        values = np.where(design.blanks, 0, matrix.values)
    elif matrix.values.shape[1] > _MOST_FOR_EM:
        values = _with_stand_ins(matrix, design.blanks)
    else:
        return matrix
    return replace(
        matrix, values=values, design=replace(design, ties=None, blanks=None, is_pending=True)
    )


def _with_stand_ins(matrix: LabelledMatrix, blanks: NDArray[np.bool_]) -> Floats:
    """Draws from a column's own values are independent of all else, so they make no false edge."""
    filled, rng = matrix.values.copy(), np.random.default_rng(0)
    columns = np.flatnonzero(blanks.any(axis=0))
    for column in columns:
        cells, rows = filled[:, column], blanks[:, column]
        own = cells[~np.isnan(cells)]
        cells[rows] = rng.choice(own, rows.sum()) if len(own) else 0
    first = column_label(names_of(matrix.labels), columns[0])
    warn(
        f"{len(columns):,} columns, such as {first}, do not vary in some batches. Beyond "
        f"{_MOST_FOR_EM:,} columns such cells cannot be left missing, so noise stands in, and "
        "those columns may lose their edges. To find these, adjust and fit the columns in "
        "adjusted.blanked with fewer others"
    )
    return filled

"""Reading and checking a covariance matrix."""

import numpy as np

from .. import _core
from .._input.containers import to_matrix
from .._input.labels import axis_labels, column_label, comparable_names, names_of, order_by_label
from .._support.memory import require_memory
from .._support.types import Floats, Labels, Names, TableLike
from .table import check_scales

_MAX_ASYMMETRY = 1e-5  # in a correlation; this allows for float32 arithmetic


def read_covariance(S: TableLike, argument: str = "S") -> tuple[Floats, Floats, Labels]:
    """Return an exactly symmetric correlation matrix, the standard deviations and the labels."""
    values, labels = to_square(S, argument)
    names = names_of(labels)
    require_memory(2 * values.nbytes, f"checking {argument}", "use fewer variables")
    variances = np.diag(values)
    if not (np.isfinite(variances) & (variances > 0)).all():
        _require_finite(values, names, argument)
        column = int(np.argmax(variances <= 0))
        raise ValueError(
            f"{argument} is not a covariance matrix: {column_label(names, column)} has "
            f"variance {variances[column]:g}, and the diagonal must be positive; correct or drop it"
        )
    deviations = np.sqrt(variances)
    check_scales(deviations, names)
    correlation = np.empty(values.shape, order="F")
    # The transpose has the same answer, and may spare a copy.
    columns = np.require(values.T if values.flags.c_contiguous else values, None, ["F", "A"])
    if not _core.symmetric_correlation(columns, deviations, correlation) <= _MAX_ASYMMETRY:
        _require_finite(values, names, argument)
        asymmetry = np.subtract(values, values.T, out=correlation.T)
        asymmetry /= deviations
        asymmetry /= deviations[:, None]
        row, column = sorted(divmod(int(asymmetry.argmax()), len(values)))
        raise ValueError(
            f"{argument} is not symmetric: entry ({row}, {column}) is {values[row, column]:g} but "
            f"({column}, {row}) is {values[column, row]:g}; average it with its transpose if that "
            "is meant"
        )
    return correlation, deviations, labels


def _require_finite(values: Floats, names: Names, argument: str) -> None:
    for column in np.flatnonzero(~np.isfinite(values).all(axis=0))[:1]:
        raise ValueError(
            f"{column_label(names, column)} of {argument} holds NaN or infinity; drop that "
            "variable or compute it from complete rows"
        )


def to_square(S: TableLike, argument: str) -> tuple[Floats, Labels]:
    """Read a square matrix, and order its rows as its columns if both have the same labels."""
    matrix = to_matrix(S, argument)
    values, labels = matrix.values, matrix.labels
    if values.shape[0] != values.shape[1]:
        raise ValueError(
            f"{argument} must be a square covariance matrix, but has shape {values.shape}; for a "
            "table of observations use gslope() or discover()"
        )
    rows = axis_labels(S)[0]
    keys, names = comparable_names(rows or (), labels or ())
    if set(keys) == set(names):
        order = order_by_label(argument, rows, labels, len(values))
        values = values if order is None else values[order]
    return values, labels

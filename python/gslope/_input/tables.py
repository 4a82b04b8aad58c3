"""Validation of a table of observations or a covariance matrix."""

from dataclasses import dataclass

import numpy as np

from .._support.checks import check_choice
from .._support.diagnostics import warn
from .._support.types import Floats, Names, TableLike
from .conversion import column_label, to_matrix

FEWEST_ROWS = 3

# Variances and their inverses must fit in float64 with room to spare.
_WIDEST_SCALE = 1e140


@dataclass(frozen=True)
class Table:
    """Complete, finite observations in which no column is constant. Never write to `values`."""

    values: Floats
    names: Names
    span: Floats

    @property
    def n_samples(self) -> int:
        return int(self.values.shape[0])

    @property
    def n_features(self) -> int:
        return int(self.values.shape[1])


def read_table(X: TableLike, nan_policy: str) -> Table:
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    values, names = to_matrix(X, "X")
    _check_rows(len(values), "")
    low, high = _extremes(values)
    if np.isnan(low).any():
        values = _drop_incomplete(values, names, nan_policy)
        low, high = _extremes(values)
    for column in np.flatnonzero(np.isinf(low) | np.isinf(high))[:1]:
        raise ValueError(
            f"{column_label(names, column)} holds infinity (the log of zero?); correct the value, "
            "or make it NaN and pass nan_policy='omit'"
        )
    constant = np.flatnonzero(low == high)
    if constant.size:
        others = f" (as are {constant.size - 1} more)" if constant.size > 1 else ""
        raise ValueError(
            f"{column_label(names, constant[0])} is constant{others}, so it has no correlation "
            "with anything; drop it"
        )
    with np.errstate(over="ignore"):
        span = high - low
    _warn_if_covariance(values)
    if not values.flags.aligned or any(step <= 0 or step % 8 for step in values.strides):
        values = values.copy()  # the core reads whole, positive strides only
    return Table(values, names, span)


def check_scales(scales: Floats, names: Names) -> None:
    for column in np.flatnonzero(~((scales > 1 / _WIDEST_SCALE) & (scales < _WIDEST_SCALE)))[:1]:
        raise ValueError(
            f"{column_label(names, column)} varies on a scale of {scales[column]:.0e}, whose "
            "square and inverse square do not both fit in float64; change its units"
        )


def read_covariance(S: TableLike, argument: str = "S") -> tuple[Floats, Floats, Names]:
    """Return an exactly symmetric correlation matrix, the standard deviations and the names."""
    values, names = to_matrix(S, argument)
    if values.shape[0] != values.shape[1]:
        raise ValueError(
            f"{argument} must be a square covariance matrix, but has shape {values.shape}; for a "
            "table of observations use gslope()"
        )
    for column in np.flatnonzero(~np.isfinite(values).all(axis=0))[:1]:
        raise ValueError(
            f"{column_label(names, column)} of {argument} holds NaN or infinity; drop that "
            "variable or compute it from complete rows"
        )
    variances = np.diag(values)
    for column in np.flatnonzero(variances <= 0)[:1]:
        raise ValueError(
            f"{argument} is not a covariance matrix: {column_label(names, column)} has "
            f"variance {variances[column]:g}, and the diagonal must be positive; correct or drop it"
        )
    deviations = np.sqrt(variances)
    check_scales(deviations, names)
    halves = values / deviations[:, None]
    halves /= 2 * deviations
    correlation = np.add(halves, halves.T, order="F")
    halves *= 2
    halves -= correlation
    asymmetry = np.abs(halves, out=halves)
    row, column = np.unravel_index(asymmetry.argmax(), asymmetry.shape)
    if not asymmetry[row, column] <= 1e-5:  # allows for float32 arithmetic
        raise ValueError(
            f"{argument} is not symmetric: entry ({row}, {column}) is {values[row, column]:g} but "
            f"({column}, {row}) is {values[column, row]:g}; average it with its transpose if that "
            "is meant"
        )
    np.fill_diagonal(correlation, 1.0)
    return correlation, deviations, names


def _extremes(values: Floats) -> tuple[Floats, Floats]:
    return values.min(axis=0), values.max(axis=0)


def _check_rows(count: int, kind: str) -> None:
    if count < FEWEST_ROWS:
        raise ValueError(
            f"X has too few {kind}rows: {count} sample(s), where at least {FEWEST_ROWS} are "
            "needed. Rows are observations and columns variables"
        )


def _drop_incomplete(values: Floats, names: Names, nan_policy: str) -> Floats:
    missing = np.isnan(values)
    counts = missing.sum(axis=0)
    worst = counts.argmax()
    cause = f"{column_label(names, worst)} has {counts[worst]} missing value(s) (NaN, None or NA)"
    if nan_policy == "raise":
        raise ValueError(
            f"{cause}, of {counts.sum()} in X; impute them, or pass nan_policy='omit' to drop "
            "incomplete rows"
        )
    complete = ~missing.any(axis=1)
    if complete.sum() < FEWEST_ROWS:
        raise ValueError(
            f"X has too few complete rows: {complete.sum()}, where at least {FEWEST_ROWS} are "
            f"needed; {cause}, so drop or impute it"
        )
    return values[complete]


def _warn_if_covariance(values: Floats) -> None:
    if values.shape[0] != values.shape[1]:
        return
    slack = 1e-6 * np.abs(np.diag(values)).max()
    if all(np.allclose(row, values[:, j], rtol=0, atol=slack) for j, row in enumerate(values)):
        warn(
            "X is square and symmetric, like a covariance matrix, but is being read as a table of "
            "observations; for a covariance matrix use gslope_from_covariance(S, n_samples)"
        )

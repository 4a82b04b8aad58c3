"""Validation of a table of observations."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._support.checks import check_choice, check_number
from .._support.diagnostics import warn
from .._support.types import Floats, Labels, Names, Positions, TableLike
from .containers import LabelledMatrix, to_matrix
from .labels import column_label, names_of

FEWEST_ROWS = 3

# Variances and their inverses must fit in float64 with room to spare.
_WIDEST_SCALE = 1e140


@dataclass(frozen=True)
class Table:
    """Complete, finite observations in which no column is constant. Never write to `values`."""

    values: Floats
    labels: Labels
    span: Floats

    @cached_property
    def names(self) -> Names:
        return names_of(self.labels)

    @property
    def n_samples(self) -> int:
        return int(self.values.shape[0])

    @property
    def n_features(self) -> int:
        return int(self.values.shape[1])

    def varying_in(self, rows: Positions) -> tuple[Positions, Self]:
        """The columns that are not constant in these rows, and the table of both."""
        _check_rows(len(rows))
        values = self.values[rows]
        low, high = _extremes(values)
        columns = np.flatnonzero(low < high)
        if len(columns) == self.n_features:
            return columns, type(self)(values, self.labels, high - low)
        if not len(columns):
            raise ValueError("every column is constant")
        labels = self.labels or range(self.n_features)
        kept = tuple(labels[column] for column in columns)
        return columns, type(self)(values[:, columns], kept, (high - low)[columns])


def read_table(X: TableLike, nan_policy: str) -> Table:
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    matrix = to_matrix(X)
    values, names = matrix.values, names_of(matrix.labels)
    _check_rows(len(values))
    low, high = _extremes(values)
    if np.isnan(low).any():
        values = _drop_incomplete(values, names, nan_policy)
        low, high = _extremes(values)
    _refuse_infinity(np.isinf(low) | np.isinf(high), names)
    constant = np.flatnonzero(low == high)
    if constant.size:
        others = f" (as are {constant.size - 1} more)" if constant.size > 1 else ""
        among = " in the complete rows" if len(values) < len(matrix.values) else ""
        raise ValueError(
            f"{column_label(names, constant[0])} is constant{among}{others}, so it has no "
            "correlation with anything; drop it"
        )
    with np.errstate(over="ignore"):
        span = high - low
    _warn_if_covariance(values)
    _warn_if_row_numbers(matrix.values, names)
    return Table(_for_core(values), matrix.labels, span)


def check_new_rows(matrix: LabelledMatrix, allow_missing: bool) -> Floats:
    """Rows to be scored, of which there may be few, and all alike."""
    values, names = matrix.values, names_of(matrix.labels)
    if not len(values):
        raise ValueError("X has no rows")
    _refuse_infinity(np.isinf(values).any(axis=0), names)
    if not allow_missing and np.isnan(values).any():
        _drop_incomplete(values, names, "raise")
    return _for_core(values)


def _for_core(values: Floats) -> Floats:
    """The core reads whole, positive strides only."""
    readable = values.flags.aligned and all(step > 0 and not step % 8 for step in values.strides)
    return values if readable else values.copy()


def _refuse_infinity(is_infinite: ArrayLike, names: Names) -> None:
    for column in np.flatnonzero(is_infinite)[:1]:
        raise ValueError(
            f"{column_label(names, column)} holds infinity (the log of zero?); correct the value, "
            "or make it NaN and pass nan_policy='omit'"
        )


def check_scales(scales: Floats, names: Names) -> None:
    for column in np.flatnonzero(~((scales > 1 / _WIDEST_SCALE) & (scales < _WIDEST_SCALE)))[:1]:
        raise ValueError(
            f"{column_label(names, column)} varies on a scale of {scales[column]:.0e}, whose "
            "square and inverse square do not both fit in float64; change its units"
        )


def _extremes(values: Floats) -> tuple[Floats, Floats]:
    return values.min(axis=0), values.max(axis=0)


def _check_rows(count: int) -> None:
    if count < FEWEST_ROWS:
        raise ValueError(
            f"X has too few rows: {count} sample(s), where at least {FEWEST_ROWS} are "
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
    if complete.mean() < 0.5:
        warn(
            f"nan_policy='omit' keeps only {complete.sum()} of {len(values)} rows; {cause}, the "
            "most of any column"
        )
    return values[complete]


def _warn_if_row_numbers(values: Floats, names: Names) -> None:
    n = len(values)
    if n < 10:  # so few could count up by chance
        return
    with np.errstate(over="ignore", invalid="ignore"):
        suspects = np.flatnonzero(values[-1] - values[0] == n - 1).tolist()
    counters = [column for column in suspects if (np.diff(values[:, column]) == 1).all()]
    # A saved index has no name, but may have been filtered or shuffled.
    if names is not None and names[0] in ("", "Unnamed: 0"):
        counters += [0] * (len(np.unique(values[:, 0].round())) == n)
    for column in counters[:1]:
        warn(
            f"{column_label(names, column)} only numbers the rows, like an index saved in a CSV "
            "file, but is being fitted as a variable; drop it"
        )


def _warn_if_covariance(values: Floats) -> None:
    if values.shape[0] != values.shape[1]:
        return
    slack = 1e-6 * np.abs(np.diag(values)).max()
    if all(np.allclose(row, values[:, j], rtol=0, atol=slack) for j, row in enumerate(values)):
        warn(
            "X is square and symmetric, like a covariance matrix, but is being read as a table of "
            "observations; for a covariance matrix use gslope_from_covariance(S, n_samples)"
        )


def check_effective_rows(n_samples: object) -> float:
    count = check_number("n_samples", n_samples, above=-math.inf)
    if count < FEWEST_ROWS:
        raise ValueError(f"n_samples must be at least {FEWEST_ROWS}, not {count:g}")
    return int(count) if count.is_integer() else count

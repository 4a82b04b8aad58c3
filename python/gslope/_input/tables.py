"""Validation of a table of observations."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import _core
from .._support.checks import check_number
from .._support.diagnostics import warn
from .._support.types import Floats, Labels, Names, Positions, TableLike
from .blanks import with_blanks_resolved
from .containers import LabelledMatrix, to_matrix
from .design import Design
from .gaps import FEWEST_ROWS, handle_gaps
from .labels import column_label, names_of
from .robust import RobustScale, median_and_scale

# Variances and their inverses must fit in float64 with room to spare.
_WIDEST_SCALE = 1e140
# A table is suspected of being transposed only when it is wider than a genome usually is.
_MANY_COLUMNS, _COLUMNS_A_ROW = 32_000, 1000
_FEWEST_COUNTED = 10  # rows; fewer could count up by chance
_SINGLE_ROUNDING = 1e-6  # of a covariance that was computed in float32


@dataclass(frozen=True)
class Table:
    """Observations with no constant column, no infinity and no empty row. Never write to them."""

    values: Floats
    labels: Labels
    span: Floats
    has_gaps: bool  # whether any value is NaN
    places: Positions | None = None  # of the rows in the caller's table, if it had gaps
    kept: NDArray[np.bool_] | None = None  # which of the usable rows, if some were set aside
    design: Design | None = None  # if the values are residuals
    unscored: Floats | None = None  # the values before any column became its normal scores

    @cached_property
    def names(self) -> Names:
        return names_of(self.labels)

    @property
    def n_samples(self) -> int:
        return int(self.values.shape[0])

    @property
    def n_features(self) -> int:
        return int(self.values.shape[1])

    @property
    def worth(self) -> float:
        """In independent rows, after any adjustment."""
        return self.n_samples if self.design is None else self.design.worth

    @cached_property
    def regression_noise(self) -> Floats | None:
        """For each pair, how much noisier than `worth` says its columns' regressions leave it.

        A column with gaps pays for the covariates out of fewer rows.
        """
        if self.design is None or not self.has_gaps:
            return None
        seen, ranks = self.overlap.diagonal(), self.design.regression(self.values).ranks
        whole = 1 - (self.design.complete.ranks[0] - 1) / self.n_samples
        each = np.maximum(whole / (1 - (ranks - 1) / seen), 1) ** 0.25
        return np.outer(each, each)

    @property
    def regression_variances(self) -> Floats | None:
        return None if self.regression_noise is None else self.regression_noise**2

    @cached_property
    def overlap(self) -> Floats:
        """For each pair, how many rows have both."""
        return _core.Gaps(self.values).overlap()

    @cached_property
    def robust(self) -> RobustScale:
        with np.errstate(over="ignore"):
            robust = median_and_scale(self.values, self.has_gaps)
        check_scales(robust.unit, self.names)
        return robust

    def place_of(self, row: int | np.intp) -> int:
        return int(row if self.places is None else self.places[row])

    @property
    def row_places(self) -> Positions:
        return np.arange(self.n_samples) if self.places is None else self.places

    def with_values(self, values: Floats, design: Design | None = None) -> Self:
        low, high = _extremes(values, skip_gaps=self.has_gaps)
        return replace(self, values=values, span=high - low, design=design or self.design)

    @property
    def own_values(self) -> Floats:
        return self.values if self.unscored is None else self.unscored

    @property
    def linear_values(self) -> Floats:
        """In which a total is still the sum of its items, whatever an adjustment did to each."""
        if self.design is None or self.design.plain is None:
            return self.own_values
        return self.design.plain

    def without_scores(self) -> Self:
        return (
            self
            if self.unscored is None
            else replace(self.with_values(self.unscored), unscored=None)
        )

    def without(self, is_left_out: NDArray[np.bool_]) -> Self:
        """Itself, if too few rows would remain, or a column would vary no more."""
        if not is_left_out.any() or (~is_left_out).sum() < FEWEST_ROWS:
            return self
        columns, rest = self.varying_in(np.flatnonzero(~is_left_out))
        return rest if len(columns) == self.n_features else self

    def varying_in(self, rows: Positions) -> tuple[Positions, Self]:
        """The columns that have enough values in these rows and vary, and the table of both.

        Residuals are regressed again, on these rows alone.
        """
        _check_rows(len(rows))
        if self.design is None:
            values = self.values[rows]
        else:
            rows = _unspent(self.design, rows)
            values = self.design.among(rows).residuals(self.values[rows])
        low, high = _extremes(values, skip_gaps=self.has_gaps)
        seen, labels = ~np.isnan(values), self.labels
        columns = np.flatnonzero((low < high) & (seen.sum(axis=0) >= FEWEST_ROWS))
        if not len(columns):
            raise ValueError("every column is constant")
        if len(columns) < self.n_features:
            labels = tuple((labels or range(self.n_features))[column] for column in columns)
            values, seen = values[:, columns], seen[:, columns]
        filled = seen.any(axis=1)
        return columns, replace(
            self.with_places_of(rows[filled]),
            values=values if filled.all() else values[filled],
            labels=labels,
            span=(high - low)[columns],
            has_gaps=not seen[filled].all(),
        )

    def with_places_of(self, rows: Positions) -> Self:
        """What is known of each row, for these alone."""
        kept = np.zeros(self.n_samples if self.kept is None else len(self.kept), dtype=np.bool_)
        kept[rows if self.kept is None else np.flatnonzero(self.kept)[rows]] = True
        places = rows if self.places is None else self.places[rows]
        design = self.design and self.design.among(rows)
        return replace(self, places=places, kept=kept, design=design, unscored=None)


def stacked(groups: list[Floats], like: Table) -> Table:
    values = np.vstack(groups)
    return Table(values, like.labels, like.span, bool(np.isnan(values).any())).with_values(values)


def read_table(X: TableLike, nan_policy: str) -> Table:
    matrix = with_blanks_resolved(to_matrix(X), nan_policy)
    values, names = matrix.values, names_of(matrix.labels)
    _check_rows(len(values))
    if values.shape[1] > max(_MANY_COLUMNS, _COLUMNS_A_ROW * len(values)):
        warn(
            f"X has {values.shape[1]:,} variables and only {len(values)} rows. Is it transposed? "
            "Rows must be observations and columns variables"
        )
    (low, high), has_gaps, places = _extremes(values, skip_gaps=False), False, None
    if np.isnan(low).any():
        places = handle_gaps(values, names, nan_policy)
        values = values[places] if len(places) < len(values) else values
        has_gaps = bool(np.isnan(values).any())
        low, high = _extremes(values, skip_gaps=has_gaps)
    with np.errstate(over="ignore", invalid="ignore"):
        span = high - low
    if not 0 < span.min() <= span.max() < np.inf:
        refuse_infinity(np.isinf(low) | np.isinf(high), names, nan_policy)
        _refuse_constant(np.flatnonzero(low == high), names, nan_policy)
    _warn_if_covariance(values)
    _warn_if_row_numbers(matrix.values, names)
    table = Table(_for_core(values), matrix.labels, span, has_gaps, places)
    return table if matrix.design is None else _of_residuals(table, matrix.design)


def _of_residuals(table: Table, design: Design) -> Table:
    """The design is that of the caller's rows, of which the table may lack some."""
    is_whole = table.n_samples == len(design.groups) and not design.is_pending
    table = replace(table, design=design if table.places is None else design.among(table.places))
    if is_whole and not table.has_gaps and not design.is_spent().any():
        return table
    columns, rest = table.varying_in(np.arange(table.n_samples))
    for column in np.delete(np.arange(table.n_features), columns)[:1]:
        raise ValueError(
            f"the covariates explain {column_label(table.names, column)} entirely in the rows that "
            "are used; drop it"
        )
    return rest


def _unspent(design: Design, rows: Positions) -> Positions:
    """A row that the regression fits exactly says nothing, and would pass for a very quiet one."""
    own = design.among(rows)
    if own.worth < FEWEST_ROWS:
        raise ValueError(
            f"the {len(rows)} rows that are used are worth {max(own.worth, 0):g} after the "
            f"adjustment, where {FEWEST_ROWS} are needed; use more rows, or take out less"
        )
    return rows[~own.is_spent()]


def check_new_rows(matrix: LabelledMatrix, allow_missing: bool) -> Floats:
    """Rows to be scored, of which there may be few, and all alike."""
    values, names = matrix.values, names_of(matrix.labels)
    if not len(values):
        raise ValueError("X has no rows")
    refuse_infinity(np.isinf(values).any(axis=0), names, "keep" if allow_missing else "raise")
    if not allow_missing and np.isnan(values).any():
        handle_gaps(values, names, "raise")
    return _for_core(values)


def _for_core(values: Floats) -> Floats:
    """The core reads whole, positive strides only."""
    readable = values.flags.aligned and all(step > 0 and not step % 8 for step in values.strides)
    return values if readable else values.copy()


def refuse_infinity(is_infinite: ArrayLike, names: Names, nan_policy: str) -> None:
    for column in np.flatnonzero(is_infinite)[:1]:
        policy = " and pass nan_policy='keep'" * (nan_policy == "raise")
        raise ValueError(
            f"{column_label(names, column)} holds infinity (the log of zero?); correct the value, "
            f"or make it NaN{policy}"
        )


def _refuse_constant(constant: Positions, names: Names, nan_policy: str) -> None:
    if constant.size:
        others = f" (as are {constant.size - 1} more)" if constant.size > 1 else ""
        among = " in the complete rows" if nan_policy == "omit" else ""
        raise ValueError(
            f"{column_label(names, constant[0])} is constant{among}{others}, so it has no "
            "correlation with anything; drop it"
        )


def check_scales(scales: Floats, names: Names) -> None:
    if 1 / _WIDEST_SCALE < scales.min() <= scales.max() < _WIDEST_SCALE:
        return
    for column in np.flatnonzero(~((scales > 1 / _WIDEST_SCALE) & (scales < _WIDEST_SCALE)))[:1]:
        raise ValueError(
            f"{column_label(names, column)} varies on a scale of {scales[column]:.0e}, whose "
            "square and inverse square do not both fit in float64; change its units"
        )


def _extremes(values: Floats, skip_gaps: bool) -> tuple[Floats, Floats]:
    lower, upper = (np.fmin, np.fmax) if skip_gaps else (np.minimum, np.maximum)
    return lower.reduce(values, axis=0), upper.reduce(values, axis=0)


def _check_rows(count: int) -> None:
    if count < FEWEST_ROWS:
        raise ValueError(
            f"X has too few rows: {count} sample(s), where at least {FEWEST_ROWS} are "
            "needed. Rows are observations and columns variables"
        )


def _warn_if_row_numbers(values: Floats, names: Names) -> None:
    n = len(values)
    if n < _FEWEST_COUNTED:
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
    slack = _SINGLE_ROUNDING * np.abs(np.diag(values)).max()
    if all(np.allclose(row, values[:, j], rtol=0, atol=slack) for j, row in enumerate(values)):
        warn(
            "X is square and symmetric, like a covariance matrix, but is being read as a table of "
            "observations; for a covariance matrix use gslope_from_covariance(S, n_samples) or "
            "discover_from_covariance"
        )


def check_effective_rows(n_samples: object) -> float:
    count = check_number("n_samples", n_samples, above=-math.inf)
    if count < FEWEST_ROWS:
        raise ValueError(f"n_samples must be at least {FEWEST_ROWS}, not {count:g}")
    return int(count) if count.is_integer() else count

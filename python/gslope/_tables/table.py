"""A checked table of observations, and the checks of its size and scales."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._input.labels import column_label, labels_at, names_of
from .._stats.arrays import FEWEST_ROWS, column_range, count_observed, in_all_rows
from .._stats.design_effect import ColumnSample, Estimates
from .._stats.moments import Scaled
from .._stats.nulls import permuted, phase_randomised
from .._stats.ranks import Ranks, latent_scores
from .._stats.robust import RobustScale, median_and_scale
from .._stats.row_weights import least_nu_for_ties
from .._stats.sparse import SparseSymmetric
from .._stats.ties import Obstacle
from .._support.checks import check_number
from .._support.types import Floats, Labels, Names, Positions

_MAX_SCALE = 1e140  # variances and their inverses must fit in float64 with room to spare
_CHECKED_ROWS = 16


@dataclass(frozen=True)
class Table:
    """Observations with no constant column, no infinity and no empty row. Never write to them."""

    is_adjusted: ClassVar[bool] = False

    values: Floats
    labels: Labels
    span: Floats  # each column's range
    has_missing: bool
    places: Positions | None = None  # the rows' positions in X, if some may have been dropped
    kept: NDArray[np.bool_] | None = None  # a mask of the usable rows, if some were left out
    unscored: Floats | None = None  # the values before any column became its normal scores

    @staticmethod
    def of(values: Floats, labels: Labels = None) -> "Table":
        """Wrap values that need no checks."""
        return Table(values, labels, column_range(values), bool(np.isnan(values).any()))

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
    def row_positions(self) -> Positions:
        return np.arange(self.n_samples) if self.places is None else self.places

    @property
    def unscored_values(self) -> Floats:
        return self.values if self.unscored is None else self.unscored

    @cached_property
    def cells_per_row(self) -> Floats | int:
        return count_observed(self.values, axis=1) if self.has_missing else self.n_features

    @cached_property
    def overlap(self) -> Floats:
        """The number of rows in which each pair of columns is observed."""
        return _core.MissingValues(self.values).overlap()

    @cached_property
    def robust(self) -> RobustScale:
        robust = median_and_scale(self.values)
        check_scales(robust.unit, self.names)
        return robust

    @property
    def checksum(self) -> float:
        """It tells this table from others, by its first column and some of its rows."""
        rows = np.ascontiguousarray(self.values[:: self.n_samples // _CHECKED_ROWS + 1])
        with np.errstate(over="ignore"):
            total = np.nansum(np.abs(self.values[:, 0] / self.span[0]))
            total += np.nansum(rows / self.span * np.linspace(1, 2, self.n_features))
        return float(total + (np.isnan(self.values).sum() if self.has_missing else 0))

    def scaled(self) -> Scaled:
        """Return the table on a scale of about one, where no sum overflows."""
        check_scales(self.span, self.names)
        origin = np.nanmin(self.values, axis=0) if self.has_missing else self.values[0].copy()
        return Scaled(self.values, origin, self.span)

    def mean_and_deviation(self) -> tuple[Floats, Floats]:
        cells = self.scaled()
        moments = cells.moments()
        return cells.location + cells.scale * moments.mean, cells.scale * moments.deviation

    def mean_squares(self, centre: Floats, unit: Floats) -> Floats:
        """Return each row's mean square of (value - centre) / unit, over its observed cells."""
        values, p = self.values, self.n_features
        if self.has_missing:
            values = np.where(np.isnan(values), centre, values)
        frame = centre, unit, np.zeros(p), np.ones(p)
        return SparseSymmetric.identity(p).squared_distances(values, *frame) / self.cells_per_row

    @property
    def least_nu(self) -> float:
        """The degrees of freedom below which Student weights would shrink the tied columns."""
        return least_nu_for_ties(self.robust.tied, self.most_tied)

    def in_usable_rows(self, weights: Floats) -> Floats:
        """Return the rows' weights in the caller's order, with zero for rows that were left out."""
        if self.kept is None:
            return weights
        ordered = weights[self.row_positions.argsort()]
        return in_all_rows(ordered, np.flatnonzero(self.kept), len(self.kept), 0)

    def with_values(self, values: Floats) -> Self:
        return replace(self, values=values, span=column_range(values))

    def with_scores(self, columns: Positions, nu: float = np.inf) -> Self:
        """Replace these columns by normal or Student scores, which are not standardised."""
        if not len(columns):
            return self
        if len(columns) == self.n_features:
            values = self._scores(self.values, nu)
        else:
            scores = self._scores(self.values[:, columns], nu)  # before the copy, to save memory
            values = np.array(self.values, order="F")
            values[:, columns] = scores
        return replace(self.with_values(values), unscored=self.values)

    def without_scores(self) -> Self:
        if self.unscored is None:
            return self
        return replace(self.with_values(self.unscored), unscored=None)

    def without_rows(self, is_left_out: NDArray[np.bool_]) -> Self:
        """Leave these rows out, unless too few would remain or a column would become constant."""
        if not is_left_out.any() or (~is_left_out).sum() < FEWEST_ROWS:
            return self
        columns, rest = self.varying_in(np.flatnonzero(~is_left_out))
        return rest if len(columns) == self.n_features else self

    def varying_in(self, rows: Positions) -> tuple[Positions, Self]:
        """Return the columns that vary and have enough values in these rows, and that subtable."""
        check_rows(len(rows))
        rows, values = self._values_in(rows)
        table = self.with_row_info_of(rows).with_values(values)
        columns = np.flatnonzero((table.span > 0) & (count_observed(values) >= FEWEST_ROWS))
        if not len(columns):
            return columns, table
        if len(columns) < self.n_features:
            table = table.of_columns(columns)
        if len(nonempty := np.flatnonzero(count_observed(table.values, axis=1))) < len(rows):
            table = replace(table.with_row_info_of(nonempty), values=table.values[nonempty])
        return columns, replace(table, has_missing=bool(np.isnan(table.values).any()))

    # ResidualTable overrides all the methods below.

    def with_row_info_of(self, rows: Positions) -> Self:
        """Restrict the row information to these rows. The caller must replace the values."""
        kept = np.zeros(self.n_samples if self.kept is None else len(self.kept), dtype=np.bool_)
        kept[rows if self.kept is None else np.flatnonzero(self.kept)[rows]] = True
        mask = kept if np.count_nonzero(kept) == len(rows) else None  # none can show a repeat
        return replace(self, places=self.row_positions[rows], kept=mask, unscored=None)

    def of_columns(self, columns: Positions) -> Self:
        values, labels = self.values[:, columns], labels_at(self.labels, columns)
        has_missing = bool(np.isnan(values).any())
        unscored = None if self.unscored is None else self.unscored[:, columns]
        return replace(
            self.with_values(values), labels=labels, has_missing=has_missing, unscored=unscored
        )

    def _values_in(self, rows: Positions) -> tuple[Positions, Floats]:
        """Return the informative rows among these, and their values."""
        return rows, self.values[rows]

    @property
    def effective_size(self) -> float:
        """The effective sample size, if the rows were independent before any adjustment."""
        return self.n_samples

    def effective_size_of(self, rows: Positions) -> float:
        return len(rows)

    @property
    def pair_factors(self) -> Floats | None:
        """The factor by which an adjustment raises each pair's standard error beyond that size."""
        return None

    @property
    def batches(self) -> Positions:
        """For each row, the group whose mean was taken out."""
        return np.zeros(self.n_samples, dtype=np.intp)

    @property
    def linear_values(self) -> Floats:
        """The values before any nonlinear change, so a total is still the sum of its items."""
        return self.unscored_values

    @property
    def tied_values(self) -> Floats:
        """The values with the ties that the caller's table had."""
        return self.values

    @property
    def most_tied(self) -> float:
        """The largest share of any column that had one value."""
        return float(self.robust.tied.max())

    def scorable(self, columns: Positions) -> Positions:
        """Return the columns among these whose ranks are meaningful."""
        return columns

    def _scores(self, values: Floats, nu: float) -> Floats:
        return latent_scores(values, nu)

    def for_ranks(self) -> Self:
        return self

    def for_student(self, nu: float) -> Self:
        return self

    def for_copula(self, columns: Positions, nu: float) -> Self:
        """Replace these columns by the latent values that their ranks suggest."""
        return self.with_scores(columns, nu)

    def drawn_by_rank(self, columns: Positions) -> Positions:
        """Return those columns whose ranks are biased unless missingness is completely random."""
        return columns[np.isnan(self.values[:, columns]).any(axis=0)]

    def covariates_of_ties(self) -> Floats:
        """Return an orthogonal basis of the covariates whose effects remain in `tied_values`."""
        return np.empty((self.n_samples, 0))

    def obstacle_to_draws(self, hidden: Floats | None = None) -> Obstacle | None:
        """Say why an adjustment prevents draws. Ties hide the share `hidden` of each variance."""
        return None

    def design_effect_estimates(self, sample: ColumnSample) -> Estimates:
        """Estimate the design effect from a sample of the columns."""
        return sample.estimates

    def surrogates(self, null: str, values: Floats, rng: np.random.Generator) -> Iterator[Floats]:
        """Yield surrogates of `values`, a version of this table, with independent columns."""
        return permuted(values, rng) if null == "permutation" else phase_randomised(values, rng)

    def permuted_ranks(self, ranks: Ranks, rng: np.random.Generator) -> Iterator[Ranks]:
        return ranks.permuted(rng)

    @property
    def surrogate_inflation(self) -> float:
        """A correlation's standard error in the table, over that in its surrogates."""
        return 1.0

    def held_out(self, values: Floats, rows: Positions) -> Floats:
        """Return these rows of `values`, in a form that does not depend on the other rows."""
        return values[rows]

    def exchangeable(
        self, completed: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Positions, Floats]:
        """Return the completed tables as exchangeable rows, with their positions and signs."""
        return completed, self.row_positions, np.ones(self.n_samples)


def stacked(groups: list[Floats], like: Table) -> Table:
    return Table.of(np.vstack(groups), like.labels)


def check_scales(scales: Floats, names: Names) -> None:
    for column in np.flatnonzero(~((scales > 1 / _MAX_SCALE) & (scales < _MAX_SCALE)))[:1]:
        raise ValueError(
            f"{column_label(names, column)} varies on a scale of {scales[column]:.0e}, whose "
            "square and inverse square do not both fit in float64; change its units"
        )


def check_rows(count: int) -> None:
    if count < FEWEST_ROWS:
        raise ValueError(
            f"X has too few rows: {count} sample(s), where at least {FEWEST_ROWS} are "
            "needed. Rows are observations and columns variables"
        )


def check_sample_size(n_samples: object) -> float:
    count = check_number("n_samples", n_samples, above=-math.inf)
    if count < FEWEST_ROWS:
        raise ValueError(f"n_samples must be at least {FEWEST_ROWS}, not {count:g}")
    return int(count) if count.is_integer() else count

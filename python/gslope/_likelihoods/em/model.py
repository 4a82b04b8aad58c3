"""What the models that need EM share: their estimate, their start and their result."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._input.tables import check_scales
from ..._options import Options
from ..._penalty.weights import Weights
from ..._results.fit import Fit, TslopeFit
from ..._results.sparse import SparseSymmetric
from ..._solving.solver import NoSolutionError
from ..._solving.states import Iterate, Solution
from ..._support.diagnostics import Progress, warn
from ..._support.types import Floats, Indices
from ..model import Scores, TableModel
from .anderson import relative_size
from .collapse import LocationDrawnInError, check_not_collapsing, warn_if_shrunk
from .robust import RobustScale, median_and_scale
from .schedule import warn_unsettled
from .tails import LOWEST_NU, estimate_nu


@dataclass(frozen=True)
class Estimate:
    """Each column is measured in its model's frame."""

    mean: Floats
    deviation: Floats
    precision: SparseSymmetric  # of the standardised columns
    shares: Floats  # the row weights, scaled to a sum of one
    point: Iterate[Floats] | None = None  # where the next solve starts
    location_is_free: bool = True
    expected_shift: float | None = None  # set if `shares` are a prediction, to be used as they are

    def dual_in_ball(self) -> Floats:
        assert self.point is not None
        return self.point.dual_in_ball()

    def continued(self, earlier: Self | None, stride: float) -> Self:
        assert self.point is not None
        shares = self.shares
        move = 0 * shares if earlier is None else stride * (shares - earlier.shares)
        ahead = np.clip(shares + move, shares / 2, shares * 2)
        return replace(
            self,
            shares=ahead / ahead.sum(),
            point=self.point.continued(None if earlier is None else earlier.point, stride),
            expected_shift=max(relative_size(move, shares) / 4, 1e-3),
        )

    def change_from(self, old: Self) -> float:
        """The relative move of the precision, on this standardised scale."""
        before = old.precision.divided(old.deviation / self.deviation)
        return self.precision.relative_distance(before)


@dataclass(frozen=True)
class Outcome:
    """Where EM stopped."""

    estimate: Estimate
    solution: Solution
    steps: int
    change: float  # infinite unless the last step was plain and exact
    rows: Floats
    nu: float


@dataclass(frozen=True)
class EMModel(TableModel[Estimate]):
    progress_measure = "change"

    may_hold_location: bool = True

    @abstractmethod
    def _iterate(self, weights: Weights, estimate: Estimate, progress: Progress) -> Outcome: ...

    @property
    def is_student(self) -> bool:
        return self.solver.options.model == "tslope"

    @property
    def resists_outliers(self) -> bool:
        return self.is_student

    @property
    def deviations(self) -> Floats:
        return self._frame[1]

    def fit(
        self, weights: Weights, start: Estimate | None = None, progress: Progress = None
    ) -> tuple[Fit, Estimate]:
        try:
            outcome = self._iterate(weights, start or self._first_estimate(), progress)
        except LocationDrawnInError:
            if not self.may_hold_location:
                raise NoSolutionError("the Student likelihood is unbounded") from None
            warn(
                f"with only {self.table.n_samples} rows the Student location is drawn onto one of "
                "them, so it is held at the column medians"
            )
            held = replace(self._first_estimate(), location_is_free=False)
            outcome = self._iterate(weights, held, progress)
        return self._conclude(outcome, weights), outcome.estimate

    def state_at(self, fit: Fit) -> Estimate:
        (anchor, unit), first = self._frame, self._first_estimate()
        mean, deviation = (fit.location - anchor) / unit, fit._scale / unit
        # A fit of data in other units would make every row an outlier, or look like a collapse.
        if np.abs(mean).max() >= 10 or np.abs(np.log(deviation)).max() >= np.log(100):
            return first
        return replace(first, mean=mean, deviation=deviation, precision=fit._solution)

    def evidence_sample(self) -> tuple[Floats, float]:
        fit, _ = self.fit(self.formula_weights("bh", Options.alpha))
        return self.correlation_at(fit), self.n_samples * fit._row_worth

    def pair_rows(self, fit: Fit, rows: Indices, cols: Indices) -> Floats:
        return super().pair_rows(fit, rows, cols) * fit._row_worth

    def scores(self, fit: Fit) -> Scores:
        plain = super().scores(fit)
        return plain._replace(weights=fit.weights) if isinstance(fit, TslopeFit) else plain

    def on_graph(self, rows: Indices, cols: Indices) -> Self:
        """A fit on a given graph is meant to be the maximum, which a held location is not."""
        return replace(super().on_graph(rows, cols), may_hold_location=False)

    def _null_scores(self) -> Floats:
        """Under the weights that the model gives its rows when there is no edge."""
        if self.is_student:
            return self.scores(self.fit_without_edges()[0]).of()
        return Scores(self.table.values, *self._frame).of()

    def _first_estimate(self) -> Estimate:
        n, p = self.table.values.shape
        return Estimate(np.zeros(p), np.ones(p), SparseSymmetric.identity(p), np.full(n, 1 / n))

    def _weigh_rows(self, distances: Floats, cells: Floats | int) -> tuple[Floats, float]:
        """Each row's weight, from its number of observed cells, and the nu that gave it."""
        if not self.is_student:
            return np.ones(len(distances)), np.inf
        given = self.solver.options.nu
        nu = estimate_nu(distances, cells) if isinstance(given, str) else float(given)
        return (nu + cells) / (nu + distances), nu

    def _conclude(self, outcome: Outcome, weights: Weights) -> Fit:
        options, estimate, (anchor, unit) = self.solver.options, outcome.estimate, self._frame
        settled = outcome.change <= options.em_tol
        if not settled:
            if self.is_student and options.em_max_iter > 50:
                check_not_collapsing(self.table, estimate.deviation)
            warn_unsettled(options, outcome.change)
        location, scale = anchor + estimate.mean * unit, estimate.deviation * unit
        fit = self._result(outcome.solution, weights, location, scale)
        fit = replace(fit, n_iter=outcome.steps, converged=fit.converged and settled)
        if not self.is_student:
            return fit
        warn_if_shrunk(self.table, self._robust, estimate.deviation)
        if isinstance(options.nu, str) and outcome.nu == LOWEST_NU:
            warn(
                f"the estimate of nu is at its lower limit of {LOWEST_NU}: the tails may be too "
                "heavy to have a variance, so use the fit's dispersion, not its covariance"
            )
        return TslopeFit(**vars(fit), weights=outcome.rows, nu=outcome.nu)

    @cached_property
    def _frame(self) -> tuple[Floats, Floats]:
        """Each column's origin and unit, which are also the first estimate."""
        if self.is_student:
            return self._robust.median, self._robust.unit
        check_scales(self.table.span, self.table.names)
        return np.nanmean(self.table.values, axis=0), np.nanstd(self.table.values, axis=0)

    @cached_property
    def _robust(self) -> RobustScale:
        with np.errstate(over="ignore"):
            robust = median_and_scale(self.table.values, self.table.has_gaps)
        check_scales(robust.unit, self.table.names)
        return robust

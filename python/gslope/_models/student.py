"""Tslope: EM for the sorted-L1 penalised Student likelihood."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .. import _core
from .._input.tables import Table, check_scales
from .._penalty.sequences import Weights
from .._results.fit import Fit, TslopeFit
from .._results.sparse import SparseSymmetric
from .._support.diagnostics import Progress, warn
from .._support.types import Floats
from .anderson import Anderson, relative_size
from .collapse import (
    LocationDrawnInError,
    check_not_collapsed,
    check_not_collapsing,
    warn_if_shrunk,
)
from .model import Model
from .robust import RobustScale, median_and_scale
from .schedule import Schedule
from .solver import Iterate, NoSolutionError, Solution
from .tails import LOWEST_NU, estimate_nu

_NEARLY_LINEAR = 0.3  # larger moves of the weights are not extrapolated


@dataclass(frozen=True)
class Estimate:
    """Each column is measured from its median, in robust units."""

    mean: Floats
    deviation: Floats
    precision: SparseSymmetric  # of the standardised columns
    shares: Floats  # the row weights, scaled to a sum of one
    point: Iterate | None = None  # where the next solve starts
    location_is_free: bool = True
    expected_shift: float | None = None  # set if `shares` are a prediction, to be used as they are

    @property
    def dual(self) -> Floats:
        assert self.point is not None
        return self.point.dual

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


class _RowWeights:
    """Follows the row weights from step to step, to tell how far they move and where to."""

    def __init__(self) -> None:
        self._anderson, self.shift = Anderson(memory=2), np.inf

    def record(self, fresh: Floats, old_shares: Floats) -> None:
        image = fresh / fresh.sum()
        shift = relative_size(image - old_shares, image)
        if shift > min(self.shift, _NEARLY_LINEAR):
            self._anderson.forget()
        self._anderson.record(image, image - old_shares)
        self.shift = shift

    def extrapolated(self, fresh: Floats) -> Floats:
        ahead, image = self._anderson.prediction(), fresh / fresh.sum()
        return fresh if ahead is None else np.clip(ahead, image / 2, image * 2, out=ahead)


@dataclass(frozen=True)
class StudentModel(Model[Estimate]):
    table: Table
    may_hold_location: bool = True

    def fit(
        self, weights: Weights, start: Estimate | None = None, progress: Progress = None
    ) -> tuple[TslopeFit, Estimate]:
        try:
            return self._iterate(weights, start or self._at_medians(), progress)
        except LocationDrawnInError:
            if not self.may_hold_location:
                raise NoSolutionError("the Student likelihood is unbounded") from None
        warn(
            f"with only {self.table.n_samples} rows the Student location is drawn onto one of "
            "them, so it is held at the column medians"
        )
        return self._iterate(weights, replace(self._at_medians(), location_is_free=False), progress)

    def state_at(self, fit: Fit) -> Estimate:
        anchor, unit = self._frame
        mean, deviation = (fit.location - anchor) / unit, fit._scale / unit
        # A fit of data in other units would make every row an outlier, or look like a collapse.
        if np.abs(mean).max() >= 10 or np.abs(np.log(deviation)).max() >= np.log(100):
            return self._at_medians()
        start = replace(self._at_medians(), mean=mean, deviation=deviation, precision=fit._solution)
        self._moments(self._weigh_rows(self._distances(start))[0], True)
        return replace(start, point=Iterate.at(fit._solution, self._correlation))

    def _iterate(
        self, weights: Weights, estimate: Estimate, progress: Progress
    ) -> tuple[TslopeFit, Estimate]:
        options, penalty = self.solver.options, weights.compiled()
        schedule, history, change = Schedule(options), _RowWeights(), np.inf
        if estimate.expected_shift is not None:
            tol = schedule.rough_tol(0, estimate.expected_shift, insist=True)
            estimate, _ = self._maximise(estimate, estimate.shares, penalty, tol, schedule)
        for step in range(1, options.em_max_iter + 1):
            estimate, distances = self._with_distances(estimate, penalty, schedule)
            rows, nu = self._weigh_rows(distances)
            history.record(rows, estimate.shares)
            tol = schedule.rough_tol(step, history.shift)
            previous, used = estimate, rows if tol is None else history.extrapolated(rows)
            estimate, solution = self._maximise(previous, used, penalty, tol, schedule)
            change = _change(previous, estimate) if tol is None else np.inf
            if progress is not None:
                progress(change if tol is None else history.shift)
            if schedule.is_settled(change):
                break
        else:
            if options.em_max_iter > 50:
                check_not_collapsing(self.table, estimate.deviation)
            schedule.warn_unsettled(change)
        warn_if_shrunk(self.table, self._robust, estimate.deviation)
        anchor, unit = self._frame
        fit = self._result(
            solution, weights, anchor + estimate.mean * unit, estimate.deviation * unit
        )
        fit = replace(fit, n_iter=step, converged=fit.converged and schedule.is_settled(change))
        return self._with_tails(fit, rows, nu), estimate

    def _with_distances(
        self, estimate: Estimate, penalty: _core.Penalty, schedule: Schedule
    ) -> tuple[Estimate, Floats]:
        distances = self._distances(estimate)
        if distances.min() < 0:  # the last solve was rough, and not positive definite
            estimate, _ = self._maximise(estimate, estimate.shares, penalty, None, schedule)
            distances = self._distances(estimate)
        return estimate, distances

    def _distances(self, estimate: Estimate) -> Floats:
        return estimate.precision.squared_distances(
            self.table.values, *self._frame, estimate.mean, estimate.deviation
        )

    def _weigh_rows(self, distances: Floats) -> tuple[Floats, float]:
        """The E-step: each row's weight, and the nu that gave it."""
        given, p = self.solver.options.nu, self.table.n_features
        nu = estimate_nu(distances, p) if isinstance(given, str) else float(given)
        return (nu + p) / (nu + distances), nu

    def _maximise(
        self,
        old: Estimate,
        rows: Floats,
        penalty: _core.Penalty,
        rough_tol: float | None,
        schedule: Schedule,
    ) -> tuple[Estimate, Solution]:
        """The M-step: Gslope for the weighted correlation matrix."""
        mean, deviation = self._moments(rows, old.location_is_free)
        check_not_collapsed(self.table, deviation, rows, old.location_is_free)
        solution = self.solver.solve(
            self._correlation,
            penalty,
            # A pace suits only a solve like the one it came from, which a step of EM is not.
            old.point and replace(old.point, pace=None),
            tol=rough_tol or schedule.exact_tol,
            certify=rough_tol is None,
        )
        point, shares = solution.point, rows / rows.sum()
        fresh = Estimate(mean, deviation, point.precision, shares, point, old.location_is_free)
        return fresh, solution

    def _moments(self, rows: Floats, centre: bool) -> tuple[Floats, Floats]:
        return _core.weighted_correlation(
            self.table.values, *self._frame, rows, centre, self._correlation
        )

    def _with_tails(self, fit: Fit, rows: Floats, nu: float) -> TslopeFit:
        if isinstance(self.solver.options.nu, str) and nu == LOWEST_NU:
            warn(
                f"the estimate of nu is at its lower limit of {LOWEST_NU}: the tails may be too "
                "heavy to have a variance, so use the fit's dispersion, not its covariance"
            )
        return TslopeFit(**vars(fit), weights=rows, nu=nu)

    def _at_medians(self) -> Estimate:
        n, p = self.table.values.shape
        return Estimate(np.zeros(p), np.ones(p), SparseSymmetric.identity(p), np.full(n, 1 / n))

    @property
    def _frame(self) -> tuple[Floats, Floats]:
        return self._robust.median, self._robust.unit

    @cached_property
    def _robust(self) -> RobustScale:
        with np.errstate(over="ignore"):
            robust = median_and_scale(self.table.values)
        check_scales(robust.unit, self.table.names)
        return robust

    @cached_property
    def _correlation(self) -> Floats:
        """Scratch space that every step fills anew."""
        return np.empty((self.table.n_features, self.table.n_features), order="F")


def _change(old: Estimate, fresh: Estimate) -> float:
    """The relative move of the precision, on the fresh standardised scale."""
    return fresh.precision.relative_distance(old.precision.divided(old.deviation / fresh.deviation))

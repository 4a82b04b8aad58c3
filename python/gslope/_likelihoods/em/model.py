"""What the models that need EM share: their frame, their start and their result."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._input.tables import check_scales
from ..._penalty.weights import Weights
from ..._results.fit import Fit, TslopeFit
from ..._results.sparse import SparseSymmetric
from ..._solving.solver import NoSolutionError
from ..._support.diagnostics import ConvergenceWarning, Progress, warn
from ..._support.types import Floats, Indices, Positions
from ..model import Scores, TableModel
from .collapse import LocationDrawnInError, check_not_collapsing, warn_if_drawn_in, warn_if_shrunk
from .estimate import Estimate
from .loop import Outcome, Steps, run_em
from .tails import LOWEST_NU

# A fit of data in other units would make every row an outlier, or look like a collapse.
_FARTHEST_START, _WIDEST_START = 10, 100  # in the columns' units: a mean, and a ratio of scales
_STEPS_TO_SUSPECT = 50  # a sound Student fit settles in far fewer


@dataclass(frozen=True)
class EMModel(TableModel[Estimate]):
    progress_measure = "change"

    may_hold_location: bool = True

    @abstractmethod
    def _steps(self, weights: Weights) -> Steps[Any]: ...

    @property
    def is_student(self) -> bool:
        return self.solver.options.model == "tslope"

    @property
    def deviations(self) -> Floats:
        return self._frame[1]

    def fit(
        self, weights: Weights, start: Estimate | None = None, progress: Progress = None
    ) -> tuple[Fit, Estimate]:
        def run(start: Estimate) -> Outcome:
            options = self.solver.options
            return run_em(self._steps(weights), start, weights.compiled(), options, progress)

        try:
            outcome = run(start or self._first_estimate())
        except LocationDrawnInError:
            if not self.may_hold_location:
                raise NoSolutionError("the Student likelihood is unbounded") from None
            warn(
                f"with only {self.table.n_samples} rows the Student location is drawn onto one of "
                "them, so it is held at the column medians"
            )
            outcome = run(replace(self._first_estimate(), location_is_free=False))
        return self._conclude(outcome, weights), outcome.estimate

    def state_at(self, fit: Fit) -> Estimate:
        (anchor, unit), first = self._frame, self._first_estimate()
        mean, deviation = (fit.location - anchor) / unit, fit._scale / unit
        if np.abs(mean).max() >= _FARTHEST_START or np.abs(np.log(deviation)).max() >= np.log(
            _WIDEST_START
        ):
            return first
        return replace(first, mean=mean, deviation=deviation, precision=fit._solution)

    def pair_rows(self, fit: Fit, rows: Indices, cols: Indices) -> Floats:
        return super().pair_rows(fit, rows, cols) * fit._row_worth

    def scores(self, fit: Fit) -> Scores:
        plain = Scores(self.table.values, fit.location, fit._scale)
        if not isinstance(fit, TslopeFit):
            return plain
        kept = self.table.kept
        return plain._replace(weights=fit.weights if kept is None else fit.weights[kept])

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

    def _location(self, outcome: Outcome, weights: Weights) -> Floats:
        """The one to report, in the frame."""
        return outcome.estimate.mean

    def _conclude(self, outcome: Outcome, weights: Weights) -> Fit:
        options, estimate, (anchor, unit) = self.solver.options, outcome.estimate, self._frame
        settled = outcome.error <= options.em_tol
        if not settled:
            if self.is_student and outcome.steps > _STEPS_TO_SUSPECT:
                check_not_collapsing(self.table, estimate.deviation)
            warn(
                f"EM stopped after {outcome.steps} steps at a relative error of about "
                f"{outcome.error:.2e}, above em_tol={options.em_tol:g}; raise em_max_iter",
                ConvergenceWarning,
            )
        location, scale = (
            anchor + self._location(outcome, weights) * unit,
            estimate.deviation * unit,
        )
        fit = self._result(outcome.solution, weights, location, scale)
        fit = replace(fit, n_iter=outcome.steps, converged=fit.converged and settled)
        if not self.is_student:
            return fit
        are_scores = len(fit.treatment._columns) == self.table.n_features
        if settled and not are_scores:  # whose variances are put back
            warn_if_drawn_in(self.table, outcome.expected.rows, outcome.expected.nu)
        if isinstance(options.nu, str) and outcome.expected.nu == LOWEST_NU:
            warn(
                f"the estimate of nu is at its lower limit of {LOWEST_NU}: the tails may be too "
                "heavy to have a variance, so use the fit's dispersion, not its covariance"
            )
        rows = outcome.expected.rows
        if (kept := self.table.kept) is not None:
            rows = np.zeros(len(kept))
            rows[kept] = outcome.expected.rows
        fit = self._with_margins(TslopeFit(**vars(fit), weights=rows, nu=outcome.expected.nu))
        warn_if_shrunk(self.table, fit._scale / unit)
        return fit

    def _with_margins(self, fit: TslopeFit) -> TslopeFit:
        """Normal scores have the data's means and variances, which the weights would change."""
        columns = np.array(fit.treatment._columns, dtype=np.intp)
        location, scale = fit.location.copy(), fit._scale.copy()
        location[columns], deviation = self._plain_moments(columns)
        scale[columns] = deviation * np.sqrt(1 - 2 / fit.nu)
        return replace(fit, location=location, _scale=scale)

    def _plain_moments(self, columns: Positions) -> tuple[Floats, Floats]:
        """These columns' means and deviations, without weights."""
        cells = self.table.values[:, columns]
        return np.nanmean(cells, axis=0), np.nanstd(cells, axis=0)

    @cached_property
    def _frame(self) -> tuple[Floats, Floats]:
        """Each column's origin and unit, which are also the first estimate."""
        if self.is_student:
            return self.table.robust.median, self.table.robust.unit
        check_scales(self.table.span, self.table.names)
        return np.nanmean(self.table.values, axis=0), np.nanstd(self.table.values, axis=0)

"""Tslope: EM for the sorted-L1 penalised Student likelihood of a complete table."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ... import _core
from ..._penalty.nulls import Copies, independent_copies
from ..._penalty.weights import Weights
from ..._results.fit import Fit, TslopeFit
from ..._results.likelihood import squared_distances
from ..._solving.states import Accuracy, Iterate, Problem, Solution
from ..._support.diagnostics import Progress
from ..._support.types import Floats
from .anderson import Anderson
from .collapse import check_not_collapsed
from .model import EMModel, Estimate, Outcome
from .schedule import Schedule


@dataclass(frozen=True)
class StudentModel(EMModel):
    def state_at(self, fit: Fit) -> Estimate:
        start = super().state_at(fit)
        if start.precision is not fit._solution:
            return start
        self._moments(self._weigh_rows(self._distances(start), self.table.n_features)[0], True)
        return replace(start, point=Iterate.at(fit._solution, self._correlation))

    def correlation_at(self, fit: Fit) -> Floats:
        assert isinstance(fit, TslopeFit)
        self._moments(1 / (fit.nu + squared_distances(fit, self.table.values)), True)
        return self._correlation

    def null_copies(self, null: str, rng: np.random.Generator) -> Copies:
        return Copies.of_scores(independent_copies(null, self._null_scores(), rng))

    def _iterate(self, weights: Weights, estimate: Estimate, progress: Progress) -> Outcome:
        options, penalty = self.solver.options, weights.compiled()
        schedule, history = Schedule(options), Anderson(memory=2)
        if estimate.expected_shift is not None:
            accuracy = schedule.at(0, estimate.expected_shift, insist=True)
            estimate, _ = self._maximise(estimate, estimate.shares, penalty, accuracy)
        for step in range(1, options.em_max_iter + 1):
            distances = self._distances(estimate)
            if distances.min() < 0:  # the last solve was rough, and not positive definite
                estimate, _ = self._maximise(estimate, estimate.shares, penalty, schedule.exact)
                distances = self._distances(estimate)
            rows, nu = self._weigh_rows(distances, self.table.n_features)
            shares = rows / rows.sum()
            accuracy = schedule.at(step, history.record(shares, estimate.shares))
            if not accuracy.certify:
                shares = np.clip(history.prediction(), shares / 2, shares * 2)
            previous = estimate
            estimate, solution = self._maximise(previous, shares, penalty, accuracy)
            change = estimate.change_from(previous) if accuracy.certify else np.inf
            if progress is not None:
                progress(change if accuracy.certify else history.shift)
            if change <= options.em_tol:
                break
        return Outcome(estimate, solution, step, change, rows, nu)

    def _distances(self, estimate: Estimate) -> Floats:
        return estimate.precision.squared_distances(
            self.table.values, *self._frame, estimate.mean, estimate.deviation
        )

    def _maximise(
        self, old: Estimate, rows: Floats, penalty: _core.Penalty, accuracy: Accuracy
    ) -> tuple[Estimate, Solution]:
        """The M-step: Gslope for the weighted correlation matrix."""
        mean, deviation = self._moments(rows, old.location_is_free)
        check_not_collapsed(self.table, deviation, rows, old.location_is_free)
        solution = self.solver.solve(Problem(self._correlation, penalty), old.point, accuracy)
        point, shares = solution.point, rows / rows.sum()
        fresh = Estimate(mean, deviation, point.precision, shares, point, old.location_is_free)
        return fresh, solution

    def _moments(self, rows: Floats, centre: bool) -> tuple[Floats, Floats]:
        return self.solver.fill_sample(
            self.table.values, *self._frame, rows, centre, self._correlation
        )

    @cached_property
    def _correlation(self) -> Floats:
        """Scratch space that every step fills anew."""
        return self.solver.new_sample(self.table.n_samples)

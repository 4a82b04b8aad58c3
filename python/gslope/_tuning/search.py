"""Walking down the grid under each criterion."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._fitting.setup import set_up
from .._input.tables import Table
from .._likelihoods.margins import normal_scores
from .._options import Options
from .._results.fit import Fit
from .._results.path import PenaltyPath
from .._support.types import Floats, Positions
from . import criteria
from .resampling import Resampler
from .tracing import PATH_MATRICES, collect, find_grid, walk
from .trials import EdgeCodes, Trial, follow, resample_tolerance

_SHORTEST_LEG = 4  # points; fewer stop sooner, but set the resamples up more often
_FARTHEST_FORECAST = 12  # points; at most eight more than a short leg are wasted if it is wrong


class Choice(NamedTuple):
    path: PenaltyPath
    scores: Floats
    point: int
    graphs: list[EdgeCodes] | None = None  # of the subsamples there, if they are known


@dataclass(frozen=True)
class Search:
    """Dense points past the optimum cost the most, so it stops before them if `may_stop`."""

    fits: Iterator[Fit]  # of the whole table, made as they are asked for
    multipliers: Floats
    may_stop: bool
    trial: Trial
    resampler: Resampler

    @classmethod
    def of(cls, table: Table, options: Options, grid: Floats | int, resampler: Resampler) -> Self:
        model, weights = set_up(table, options, PATH_MATRICES)
        multipliers, start = find_grid(model, weights, grid)
        scored = normal_scores(table.values) if options.uses_ranks else table.values
        # What the prior and the weights now stand for need not be sent to other processes.
        rest = replace(
            options, forbidden=None, unpenalized=None, penalty_factors=None, n_samples=None
        )
        rest = replace(rest, treatment=None, tol=resample_tolerance(options.tol, table))
        trial = Trial(table, rest, model.solver.prior, weights, scored)
        fits = walk(model, weights, multipliers, start)
        return cls(fits, multipliers, isinstance(grid, int), trial, resampler)

    def by_ebic(self, gamma: float) -> Choice:
        scores: list[float] = []

        def scored_fits() -> Iterator[Fit]:
            for point, fit in enumerate(self.fits):
                scores.append(criteria.extended_bic(fit, self.trial.scored, gamma))
                yield fit
                if self._may_stop_at(point) and criteria.bic_is_worsening(np.array(scores)):
                    return

        path = collect(scored_fits(), self.multipliers, self.resampler.progress)
        return Choice(path, np.array(scores), int(np.argmin(scores)))

    def by_cv(self, folds: list[Positions]) -> Choice:
        scores = np.empty(0)  # so far; each leg is planned once the last one's are in
        n_rows, task = self.trial.table.n_samples, self.trial.held_out_losses
        legs = self._legs(n_rows, lambda: criteria.points_before_worsening(scores))
        for point, losses in enumerate(follow(self.resampler, "fold", task, folds, legs, 1)):
            scores = np.mean(losses, axis=0)
            if self._may_stop_at(point) and criteria.loss_is_worsening(np.array(losses)):
                break
        path = collect(self.fits, self.multipliers[: point + 1], self.resampler.progress)
        scores = scores[: len(path)]
        return Choice(path, scores, int(scores.argmin()))

    def by_stars(self, subsamples: list[Positions], limit: float) -> Choice:
        """The last stable point before the graph is unstable for good."""
        size, p, design = len(subsamples[0]), self.trial.table.n_features, self.trial.table.design
        worth = size if design is None else max(design.among(subsamples[0]).worth, 0)
        penalties = self.trial.weights.compiled().first * self.multipliers

        def is_end(point: int, score: float) -> bool:
            return criteria.stays_unstable(score, limit, p, penalties[point], worth)

        legs = self._legs(size)
        for paths in follow(self.resampler, "subsample", self.trial.edges, subsamples, legs, 2):
            latest = criteria.instability([own[-1] for own in paths], p)
            if self.may_stop and is_end(len(paths[0]) - 1, latest):
                break
        path = collect(self.fits, self.multipliers[: len(paths[0])], self.resampler.progress)
        graphs = [[own[point] for own in paths] for point in range(len(path))]
        scores = np.array([criteria.instability(each, p) for each in graphs])
        end = next((k for k, score in enumerate(scores) if is_end(k, score)), len(scores))
        point = int(np.flatnonzero(scores[:end] <= limit).max(initial=0))
        return Choice(path, scores, point, graphs[point])

    def graphs_at(self, point: int, subsamples: list[Positions]) -> list[EdgeCodes]:
        legs = [self.multipliers[[point]]]
        (paths,) = follow(self.resampler, "subsample", self.trial.edges, subsamples, legs, 0)
        return [own[0] for own in paths]

    def _may_stop_at(self, point: int) -> bool:
        """Not above the penalty as given, where a few freak pairs can still spoil a score."""
        return self.may_stop and bool(self.multipliers[point] <= 1)

    def _legs(self, n_rows: int, forecast: Callable[[], float] = lambda: 0) -> Iterator[Floats]:
        """Each leg correlates the rows anew and starts almost cold.

        So legs are longer where there are many rows, or many points are forecast before the stop.
        """
        usual = max(_SHORTEST_LEG, n_rows // self.trial.table.n_features)
        rest = self.multipliers
        length = max(usual, int((rest > 1).sum())) if self.may_stop else len(rest)
        while len(rest):
            yield rest[:length]
            rest, length = rest[length:], max(usual, int(min(forecast(), _FARTHEST_FORECAST)))

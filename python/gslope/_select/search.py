"""Going down the grid under each criterion, until its score has clearly passed its best."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._fit.setup import path_model
from .._options import Options
from .._results.fit import Fit
from .._results.likelihood import mean_log_likelihood
from .._results.path import PenaltyPath
from .._support.types import Floats, Positions
from .._tables.table import Table
from .path import PATH_MATRICES, collect_path, find_grid, fits_along
from .resampling import EdgeCodes, ResampleFitter, Resampler, resample_tolerance

_RISES = 3  # a score counts as worsening once it has risen this many times in a row
_NOISE_Z = 2  # one independent pair in twenty has a correlation beyond this many standard errors
_ENTERING_EDGES = 3  # this many for each node can be entering at once, in half of the subsamples
_SHORTEST_SEGMENT = 4  # points; fewer stop sooner, but set the resamples up more often
_LONGEST_FORECAST = 12  # points; a wrong forecast wastes at most eight more than a short segment


class Selected(NamedTuple):
    path: PenaltyPath
    scores: Floats
    point: int
    graphs: list[EdgeCodes] | None = None  # the subsamples' graphs at that point, if they are known


class Search:
    """Dense fits past the optimum cost the most, so it stops early unless the grid was given."""

    def __init__(
        self, table: Table, options: Options, grid: Floats | int, resampler: Resampler
    ) -> None:
        self.table, self.resampler = table, resampler
        self.may_stop = isinstance(grid, int)
        model, weights = path_model(table, options, PATH_MATRICES)
        self.multipliers, start = find_grid(model, weights, grid)
        self.fits = fits_along(model, weights, self.multipliers, start)  # made only when asked for
        call = options.as_call(model.solver.prior, weights)
        self.collect = partial(collect_path, call=call, progress=resampler.progress)
        scored = model.rows_to_score()
        # The prior and the weights replace these options, so other processes do not need them.
        options = replace(options, forbidden=None, unpenalized=None, penalty_factors=None)
        tol = resample_tolerance(options.tol, table)
        options = replace(options, n_samples=None, treatment=None, tol=tol)
        self.fitter = ResampleFitter(table, options, model.solver.prior, weights, scored)

    def by_ebic(self, gamma: float) -> Selected:
        scores: list[float] = []

        def scored_fits() -> Iterator[Fit]:
            for point, fit in enumerate(self.fits):
                scores.append(_extended_bic(fit, self.fitter.scored, gamma))
                yield fit
                # The score jumps as edges enter, so it must also have passed the empty graph's.
                is_worsening = _is_rising(np.array(scores)) and scores[-1] > scores[0]
                if self._may_stop_at(point) and is_worsening:
                    return

        path = self.collect(scored_fits(), self.multipliers)
        return Selected(path, np.array(scores), int(np.argmin(scores)))

    def by_cv(self, folds: list[Positions]) -> Selected:
        scores = np.empty(0)  # each segment is planned from the scores so far
        segments = self._segments(self.table.n_samples, lambda: points_before_worsening(scores))
        by_point = self.resampler.paths("fold", self.fitter.held_out_losses, folds, segments, 1)
        for point, losses in enumerate(by_point):
            scores = np.mean(losses, axis=0)
            if self._may_stop_at(point) and loss_is_worsening(np.array(losses)):
                break
        path = self.collect(self.fits, self.multipliers[: point + 1])
        scores = scores[: len(path)]
        return Selected(path, scores, int(scores.argmin()))

    def by_stars(self, subsamples: list[Positions], limit: float) -> Selected:
        """The last stable point before the graph is unstable for good."""
        p, n = self.table.n_features, self.table.effective_size_of(subsamples[0])
        penalties = self.fitter.weights.compiled().first * self.multipliers

        def stays_unstable(point: int, score: float) -> bool:
            """Whether no smaller penalty can be stable, short of one that admits noise.

            Subsamples disagree on a true edge while the penalty passes its size. In a small graph
            a few such edges are enough to pass the limit for a while.
            """
            admits_noise = penalties[point] * np.sqrt(n) < _NOISE_Z
            return score > limit and (admits_noise or score > _ENTERING_EDGES / p)

        segments = self._segments(len(subsamples[0]))
        for paths in self.resampler.paths("subsample", self.fitter.edges, subsamples, segments, 2):
            score = _instability([graphs[-1] for graphs in paths], p)
            if self.may_stop and stays_unstable(len(paths[0]) - 1, score):
                break
        path = self.collect(self.fits, self.multipliers[: len(paths[0])])
        by_point = [[graphs[point] for graphs in paths] for point in range(len(path))]
        scores = np.array([_instability(graphs, p) for graphs in by_point])
        end = next((k for k, score in enumerate(scores) if stays_unstable(k, score)), len(scores))
        point = int(np.flatnonzero(scores[:end] <= limit).max(initial=0))
        return Selected(path, scores, point, by_point[point])

    def graphs_at(self, point: int, subsamples: list[Positions]) -> list[EdgeCodes]:
        segments = [self.multipliers[[point]]]
        (paths,) = self.resampler.paths("subsample", self.fitter.edges, subsamples, segments, 0)
        return [graphs[0] for graphs in paths]

    def _may_stop_at(self, point: int) -> bool:
        """Above a multiplier of one, a few freak pairs can still spoil a score."""
        return self.may_stop and bool(self.multipliers[point] <= 1)

    def _segments(self, n_rows: int, forecast: Callable[[], float] = lambda: 0) -> Iterator[Floats]:
        """Cut the grid into segments. Each correlates the rows anew and starts almost cold.

        So they are longer if there are many rows, or if many points are forecast before the stop.
        """
        usual = max(_SHORTEST_SEGMENT, n_rows // self.table.n_features)
        rest = self.multipliers
        length = max(usual, int((rest > 1).sum())) if self.may_stop else len(rest)
        while len(rest):
            yield rest[:length]
            rest = rest[length:]
            length = max(usual, int(min(forecast(), _LONGEST_FORECAST)))


def _extended_bic(fit: Fit, rows: Floats, gamma: float) -> float:
    n, p = fit.n_samples, rows.shape[1]
    per_edge = np.log(n) + 4 * gamma * np.log(p)
    return float(per_edge * fit.n_edges - 2 * n * mean_log_likelihood(fit, rows))


def _is_rising(scores: Floats) -> bool:
    return len(scores) > _RISES and bool((np.diff(scores[-_RISES - 1 :]) > 0).all())


def loss_is_worsening(losses: Floats) -> bool:
    """Whether the losses, by fold and point, rise to two standard errors above their best."""
    scores = losses.mean(axis=0)
    excess = losses[:, -1] - losses[:, scores.argmin()]
    error = excess.std() / np.sqrt(max(len(excess) - 1, 1))
    return _is_rising(scores) and bool(excess.mean() > 2 * error)


def points_before_worsening(scores: Floats) -> float:
    """Forecast when a smooth score will count as worsening, if its fall goes on slowing."""
    steps = np.diff(scores[-_RISES - 2 :])
    if len(steps) <= _RISES or (steps >= 0).any():
        return 0
    slowing = (steps[-1] - steps[0]) / _RISES
    return _RISES + float(-steps[-1] / slowing) if slowing > 0 else np.inf


def _instability(graphs: list[EdgeCodes], p: int) -> float:
    """The chance that two of the graphs disagree about a pair, averaged over all pairs."""
    _, shares = edge_shares(graphs)
    return float((2 * shares * (1 - shares)).sum() / max(p * (p - 1) // 2, 1))


def edge_shares(graphs: list[EdgeCodes]) -> tuple[EdgeCodes, Floats]:
    """The edges seen in any of the graphs, and the share of graphs that have each."""
    codes, counts = np.unique(np.concatenate(graphs), return_counts=True)
    return codes, counts / len(graphs)

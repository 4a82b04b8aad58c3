"""A path repeated on some of the rows, a few points at a time."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._fitting.setup import build_model
from .._input.prior import Prior
from .._input.tables import Table
from .._options import Options
from .._penalty.weights import Weights
from .._results.fit import Fit
from .._results.likelihood import mean_log_likelihood
from .._support.types import Floats, Positions
from .resampling import Resampler
from .tracing import PATH_MATRICES, walk

EdgeCodes = NDArray[np.int64]  # row * p + col, above the diagonal

# A gap per variable of this over n leaves errors of a small part of a resample's own noise.
_GAP_IN_ROWS = 0.05
# tol is loosened by the cube of the variables over these, so where fits are cheap, near ties are
# still decided exactly. Its limit lets a stricter tol reach the resamples too.
_FEW_VARIABLES, _MOST_LOOSENED = 30, 10_000


def resample_tolerance(tol: float, table: Table) -> float:
    """Resamples are only scored, so they need fewer digits than the fits that are returned."""
    loosened = tol * min((table.n_features / _FEW_VARIABLES) ** 3, _MOST_LOOSENED)
    return max(tol, min(loosened, _GAP_IN_ROWS / table.n_samples))


class Resample(NamedTuple):
    rows: Positions
    latest: Fit | None = None  # sparse, and so cheap to send to another process


@dataclass(frozen=True)
class Trial:
    """Resamples get the weights of the whole table."""

    table: Table
    options: Options
    prior: Prior
    weights: Weights
    scored: Floats  # the rows on the scale that the fits describe

    def held_out_losses(self, multipliers: Floats, fold: Resample) -> tuple[list[float], Fit]:
        training = np.delete(np.arange(self.table.n_samples), fold.rows)
        columns, fits = self._fits(training, multipliers, fold.latest)
        if (design := self.table.design) is None:
            held_out = self.scored[np.ix_(fold.rows, columns)]
        else:
            held_out = design.prediction_errors(self.scored[:, columns], fold.rows)
        return [-mean_log_likelihood(fit, held_out) for fit in fits], fits[-1]

    def edges(self, multipliers: Floats, subsample: Resample) -> tuple[list[EdgeCodes], Fit]:
        columns, fits = self._fits(subsample.rows, multipliers, subsample.latest)
        p, pairs = self.table.n_features, (fit._solution for fit in fits)
        return [p * columns[rows] + columns[cols] for _, rows, cols, _ in pairs], fits[-1]

    def _fits(
        self, rows: Positions, multipliers: Floats, latest: Fit | None
    ) -> tuple[Positions, list[Fit]]:
        """A column that is constant in these rows is unconnected, so it is left out."""
        columns, table = self.table.varying_in(rows)
        model = build_model(table, self.options, self.prior.among(columns), PATH_MATRICES)
        start = None if latest is None else model.state_at(latest)
        fits = list(walk(model, self.weights, multipliers, start))
        if not all(fit.converged for fit in fits):
            raise ValueError("a fit did not converge")
        return columns, fits


def follow(
    resampler: Resampler,
    title: str,
    task: Callable[[Floats, Resample], tuple[list[Any], Fit]],
    row_sets: list[Positions],
    legs: Iterable[Floats],
    fewest: int,
) -> Iterator[list[list[Any]]]:
    """Point by point, each resample's outcomes so far. A leg is only run once it is asked for."""
    resamples = dict(enumerate(map(Resample, row_sets)))
    outcomes: dict[int, list[Any]] = {number: [] for number in resamples}
    done = 0
    for leg in legs:
        results = resampler.run(title, partial(task, leg), resamples, fewest)
        resamples = {k: Resample(row_sets[k], latest) for k, (_, latest) in results.items()}
        outcomes = {k: outcomes[k] + fresh for k, (fresh, _) in results.items()}
        for count in range(done + 1, done + len(leg) + 1):
            yield [own[:count] for own in outcomes.values()]
        done += len(leg)

"""A task repeated on many resamples, in parallel, without losing the run to a failure."""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._fit.setup import model_with_prior
from .._options import Options
from .._penalty.weights import Weights
from .._results.fit import Fit
from .._results.likelihood import mean_log_likelihood
from .._results.saved import internals
from .._support.messages import ConvergenceWarning, muted, warn
from .._support.threads import one_thread
from .._support.types import Floats, Positions
from .._tables.prior import Prior
from .._tables.table import Table
from .path import PATH_MATRICES, fits_along

_Input = TypeVar("_Input")
_Result = TypeVar("_Result")

EdgeCodes = NDArray[np.int64]  # row * p + col, above the diagonal

# A duality gap per variable of this over n leaves errors well below a resample's sampling error.
_GAP_TIMES_ROWS = 0.05
# tol is loosened by the cube of p over this many variables, so that cheap fits still decide near
# ties exactly. The factor has a limit, so that a stricter tol reaches the resamples too.
_FEW_VARIABLES, _MOST_LOOSENED = 30, 10_000
_SMALL_BATCH_SHARE = 0.05  # resamples of whole batches this small still vary freely


class Resample(NamedTuple):
    rows: Positions
    last_fit: Fit | None = None  # it is sparse, and so cheap to send to another process


@dataclass
class Resampler:
    """Runs a task on each resample, and keeps a record of those that fail."""

    n_jobs: int | None
    progress: bool
    attempted: dict[str, int] = field(default_factory=dict)  # how many, by title
    failures: list[str] = field(default_factory=list)

    def paths(
        self,
        title: str,
        task: Callable[[Floats, Resample], tuple[list[Any], Fit]],
        row_sets: list[Positions],
        segments: Iterable[Floats],
        fewest: int,
    ) -> Iterator[list[list[Any]]]:
        """For each point of the grid, yield every resample's outcomes up to that point.

        The grid comes in segments, each of which is run only once its first point is asked for.
        """
        resamples = dict(enumerate(map(Resample, row_sets)))
        outcomes: dict[int, list[Any]] = {number: [] for number in resamples}
        done = 0
        for segment in segments:
            each = self.each(title, partial(task, segment), resamples, resamples.values(), fewest)
            results = {k: result for k, result in zip(resamples, each, strict=True) if result}
            resamples = {k: Resample(row_sets[k], fit) for k, (_, fit) in results.items()}
            outcomes = {k: outcomes[k] + new for k, (new, _) in results.items()}
            for _ in segment:
                done += 1
                yield [path[:done] for path in outcomes.values()]

    def each(
        self,
        title: str,
        task: Callable[[_Input], _Result],
        numbers: Collection[int],
        resamples: Iterable[_Input],
        fewest: int = 0,
    ) -> Iterator[_Result | None]:
        """Each resample's result in turn, or None if it went to `failures`."""
        from joblib import Parallel, delayed
        from tqdm.auto import tqdm

        self.attempted[title] = max(self.attempted.get(title, 0), max(numbers, default=-1) + 1)
        hidden, worked = not (self.progress and numbers), 0
        # If the thread limit holds for the whole process, only this thread may be able to set it.
        with one_thread():
            try:
                parallel = Parallel(self.n_jobs, return_as="generator")
            except ValueError:  # the multiprocessing backend can only return all results at once
                parallel = Parallel(self.n_jobs)
            outcomes = parallel(delayed(_attempt)(task, rows) for rows in resamples)
            shown = tqdm(outcomes, desc=title, total=len(numbers), disable=hidden, leave=False)
            for number, (result, error) in zip(numbers, shown, strict=True):
                if error is not None:
                    self.failures.append(f"{title} {number}: {error}")
                worked += error is None
                yield result
        if worked < fewest:
            raise ValueError(f"too few resamples could be fitted; {self.failures[-1]}")

    def warn_of_failures(self) -> None:
        if self.failures:
            total = sum(self.attempted.values())
            warn(
                f"{len(self.failures)} of {total} resamples failed and were left out (see the "
                f"result's failures); {self.failures[0]}"
            )


def _attempt(task: Callable[[_Input], _Result], rows: _Input) -> tuple[_Result | None, str | None]:
    # One thread also makes the rounding, and so the result, the same for every n_jobs.
    # Warnings about the data are given once, for the whole table, and one that did not converge
    # is a failure.
    with one_thread(), muted(ConvergenceWarning):
        try:
            return task(rows), None
        except ValueError as error:
            return None, str(error)


@dataclass(frozen=True)
class ResampleFitter:
    """Fits a resample along some multipliers, with the penalty weights of the whole table."""

    table: Table
    options: Options
    prior: Prior
    weights: Weights
    scored: Floats  # the rows on the scale that the fits describe

    def held_out_losses(self, multipliers: Floats, fold: Resample) -> tuple[list[float], Fit]:
        training = np.delete(np.arange(self.table.n_samples), fold.rows)
        columns, fits = self._fits(training, multipliers, fold.last_fit)
        held_out = self.table.held_out(self.scored, fold.rows)[:, columns]
        return [-mean_log_likelihood(fit, held_out) for fit in fits], fits[-1]

    def edges(self, multipliers: Floats, subsample: Resample) -> tuple[list[EdgeCodes], Fit]:
        columns, fits = self._fits(subsample.rows, multipliers, subsample.last_fit)
        p, solutions = self.table.n_features, (internals(fit).solution for fit in fits)
        return [p * columns[rows] + columns[cols] for _, rows, cols, _ in solutions], fits[-1]

    def _fits(
        self, rows: Positions, multipliers: Floats, last_fit: Fit | None
    ) -> tuple[Positions, list[Fit]]:
        """The columns that vary in these rows, and their fits."""
        columns, table = varying_part(self.table, rows)
        model = model_with_prior(table, self.options, self.prior.among(columns), PATH_MATRICES)
        start = None if last_fit is None else model.state_at(last_fit)
        fits = list(fits_along(model, self.weights, multipliers, start))
        if not all(fit.converged for fit in fits):
            raise ValueError("a fit did not converge")
        return columns, fits


def varying_part(table: Table, rows: Positions) -> tuple[Positions, Table]:
    """A column that is constant in these rows has no edge."""
    columns, part = table.varying_in(rows)
    if not len(columns):
        raise ValueError("every column is constant")
    return columns, part


def has_small_batches(table: Table, size: int) -> bool:
    """Resamples keep small batches whole, since each part of one would need a mean of its own."""
    return bool(np.bincount(table.batches).max() <= _SMALL_BATCH_SHARE * size)


def resample_tolerance(tol: float, table: Table) -> float:
    """Resamples are only scored, so they need fewer digits than the fits that are returned."""
    loosened = tol * min((table.n_features / _FEW_VARIABLES) ** 3, _MOST_LOOSENED)
    return max(tol, min(loosened, _GAP_TIMES_ROWS / table.n_samples))

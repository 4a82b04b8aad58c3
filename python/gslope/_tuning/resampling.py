"""Running one task on many sets of rows, in parallel, without losing the run to a failure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits
from tqdm.auto import tqdm

from .._support.diagnostics import warn

Rows = NDArray[np.intp]
_Result = TypeVar("_Result")


@dataclass
class Resampler:
    n_jobs: int | None
    progress: bool
    attempts: int = 0
    failures: list[str] = field(default_factory=list)

    def run(
        self, title: str, task: Callable[[Rows], _Result], samples: Sequence[Rows], fewest: int = 0
    ) -> list[_Result]:
        """The results of the samples that worked, in order. The others go to `failures`."""
        self.attempts += len(samples)
        results = []
        # The limit is per process, so tasks on this one's threads could not restore it safely.
        with threadpool_limits(1):
            pool = Parallel(self.n_jobs, return_as="generator")
            outcomes = pool(delayed(_attempt)(task, rows) for rows in samples)
            shown = tqdm(
                outcomes, desc=title, total=len(samples), disable=not (self.progress and samples)
            )
            for number, (result, error) in enumerate(shown):
                if error is None:
                    results.append(result)
                else:
                    self.failures.append(f"{title} {number}: {error}")
        if len(results) < fewest:
            raise ValueError(f"too few resamples could be fitted; {self.failures[-1]}")
        return results

    def report(self) -> None:
        if self.failures:
            warn(
                f"{len(self.failures)} of {self.attempts} resamples failed and were left out (see "
                f"the result's failures); {self.failures[0]}"
            )


def _attempt(task: Callable[[Rows], _Result], rows: Rows) -> tuple[_Result | None, str | None]:
    # One thread also makes the rounding, and so the result, the same for every n_jobs.
    with threadpool_limits(1):
        try:
            return task(rows), None
        except ValueError as error:
            return None, str(error)

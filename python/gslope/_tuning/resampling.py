"""Running one task on many resamples, in parallel, without losing the run to a failure."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from .._support.diagnostics import muted, warn
from .._support.threads import one_thread

_Input = TypeVar("_Input")
_Result = TypeVar("_Result")


@dataclass
class Resampler:
    n_jobs: int | None
    progress: bool
    attempted: set[tuple[str, int]] = field(default_factory=set)
    failures: list[str] = field(default_factory=list)

    def run(
        self,
        title: str,
        task: Callable[[_Input], _Result],
        resamples: Mapping[int, _Input],
        fewest: int = 0,
    ) -> dict[int, _Result]:
        """The results of the numbered resamples that worked. The others go to `failures`."""
        from joblib import delayed
        from tqdm.auto import tqdm

        self.attempted.update((title, number) for number in resamples)
        results = {}
        hidden = not (self.progress and resamples)
        # Where the limit is the process's, the caller's thread may be the only one that can set it.
        with one_thread():
            outcomes = self._pool()(delayed(_attempt)(task, each) for each in resamples.values())
            shown = tqdm(outcomes, desc=title, total=len(resamples), disable=hidden, leave=False)
            for number, (result, error) in zip(resamples, shown, strict=True):
                if error is None:
                    results[number] = result
                else:
                    self.failures.append(f"{title} {number}: {error}")
        if len(results) < fewest:
            raise ValueError(f"too few resamples could be fitted; {self.failures[-1]}")
        return results

    def report(self) -> None:
        if self.failures:
            warn(
                f"{len(self.failures)} of {len(self.attempted)} resamples failed and were left "
                f"out (see the result's failures); {self.failures[0]}"
            )

    def _pool(self) -> Any:
        from joblib import Parallel

        try:
            return Parallel(self.n_jobs, return_as="generator")
        except ValueError:  # the multiprocessing backend can only return all results at once
            return Parallel(self.n_jobs)


def _attempt(task: Callable[[_Input], _Result], each: _Input) -> tuple[_Result | None, str | None]:
    # One thread also makes the rounding, and so the result, the same for every n_jobs.
    # What there is to say about the data is said once, of the whole table.
    with one_thread(), muted():
        try:
            return task(each), None
        except ValueError as error:
            return None, str(error)

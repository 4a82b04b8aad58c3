"""The resamples and subsamples of a bootstrap. Each draws its rows from the seed and its number."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from typing import Self

import numpy as np

from .._copula.subjects import FEWEST_SUBJECTS
from .._results.bootstrap import DROPPED_SHARES
from .._select.resampling import Resampler
from .._stats.centrality import centralities
from .._stats.sparse import SparseSymmetric
from .._support.types import Floats, Positions
from .estimators import DiscoveryEstimator, FitEstimator
from .summaries import Measured, correlations_with, stability_of
from .units import Units

_FIRST_TRIES = 20  # unless two of these resamples work, the rest are not tried
_PILOTS = 4  # halves on which each penalty is tried
# Small steps never try a far denser graph. They reach the root of two, by which a half errs more.
_STEP, _MOST_STEPS = 1.04, 9


@dataclass(frozen=True)
class Plan:
    estimator: FitEstimator | DiscoveryEstimator
    units: Units
    n_resamples: int
    seed: int

    def __post_init__(self) -> None:
        if len(self.units) < (fewest := 2 * FEWEST_SUBJECTS):
            raise ValueError(
                f"X has {len(self.units)} {self.units.name}, and resampling takes at least {fewest}"
            )

    @property
    def shares(self) -> Floats:
        """Those that subsamples drop. Each keeps as many units as a population needs subjects."""
        return DROPPED_SHARES[(1 - DROPPED_SHARES) * len(self.units) >= FEWEST_SUBJECTS]

    @property
    def per_share(self) -> int:
        return math.ceil(self.n_resamples / len(self.shares))

    @property
    def text(self) -> str:
        how = "was drawn with replacement from"
        if self.estimator.takes_halves:
            how = "kept about as many edges as the result, in a random half of"
        return (
            f"Each resample {how} the {len(self.units):,} {self.units.name}.\nStability rests on "
            f"{self.per_share:,} subsample(s) for each share dropped, and cannot exceed "
            f"{self.shares[-1]:.2f}."
        )

    def resamples(self, resampler: Resampler, n_edges: int) -> Iterator[Measured]:
        plan = self._keeping(n_edges, resampler.n_jobs) if self.estimator.takes_halves else self
        numbers = range(self.n_resamples)
        for some, fewest in ((numbers[:_FIRST_TRIES], 2), (numbers[_FIRST_TRIES:], 0)):
            yield from filter(None, resampler.each("resample", plan._resample, some, some, fewest))

    def case_dropping(self, resampler: Resampler, whole: Floats) -> Floats:
        """Three summaries, by measure and dropped share. A failure counts as no correlation."""
        numbers, none = range(self.per_share * len(self.shares)), np.zeros(len(whole))
        outcomes = resampler.each("subsample", partial(self._subsample, whole), numbers, numbers)
        correlations = enumerate(none if outcome is None else outcome for outcome in outcomes)
        by_share = [
            stability_of((each for _, each in group), len(whole))
            for _, group in groupby(correlations, lambda numbered: numbered[0] // self.per_share)
        ]
        return np.stack(by_share, axis=-1)

    def _keeping(self, n_edges: int, n_jobs: int | None) -> Self:
        """At its own threshold, a half would lose the weak edges and so have lower measures."""
        if isinstance(self.estimator, DiscoveryEstimator):
            return replace(self, estimator=replace(self.estimator, n_edges=n_edges))
        estimator, numbers = self.estimator, range(_PILOTS)

        def excess_at(factor: float) -> float:
            trial = replace(self, estimator=estimator.with_penalty_times(factor))
            pilots = Resampler(n_jobs, False).each(
                "pilot", trial._resampled_network, numbers, numbers
            )
            counts = [len(pilot.rows) for pilot in pilots if pilot is not None]
            return float(np.mean(counts)) - n_edges if counts else 0.0

        factor, excess = 1.0, excess_at(1.0)
        step = _STEP ** np.sign(excess)
        for _ in range(_MOST_STEPS if excess else 0):
            if (following := excess_at(factor * step)) * excess <= 0:
                factor *= step ** (excess / (excess - following))
                break
            factor, excess = factor * step, following
        return replace(self, estimator=estimator.with_penalty_times(factor))

    def _resample(self, number: int) -> Measured:
        graph = self._resampled_network(number)
        return Measured(graph.rows, graph.cols, _measures(graph))

    def _resampled_network(self, number: int) -> SparseSymmetric:
        rng = np.random.default_rng((self.seed, 0, number))
        if self.estimator.takes_halves:
            return self._network(self.units.without(0.5, rng), rng)
        return self._network(self.units.with_replacement(rng), rng)

    def _subsample(self, whole: Floats, number: int) -> Floats:
        rng = np.random.default_rng((self.seed, 1, number))
        rows = self.units.without(self.shares[number // self.per_share], rng)
        return correlations_with(whole, _measures(self._network(rows, rng)))

    def _network(self, rows: Positions, rng: np.random.Generator) -> SparseSymmetric:
        return self.estimator.network(rows, int(rng.integers(2**63)))


def _measures(graph: SparseSymmetric) -> Floats:
    return np.array(list(centralities(graph).values()))

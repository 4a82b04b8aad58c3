"""The two ways to weigh the evidence: on known correlations, and on draws of latent values."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from .. import _core
from .._input.prior import Prior
from .._likelihoods.margins import student_quantiles
from .._support.diagnostics import Progress
from .._support.threads import thread_count
from .._support.types import Floats, Names, Positions, Seed
from .blind_spots import scant_columns, warn_of_scant
from .drawing import Drawing
from .redundancy import Redundancy, among, listed
from .sample import EvidenceSample, Latent

_USUAL_CAUSE = "nearly collinear columns are the usual cause"
_MOST_STEPS = 500  # gene tables, which are the hardest, settle in well under half as many
# The steps to try with loose twins kept. Most tables that can settle so need fewer, and on few
# columns waiting for the others costs little.
_PATIENCE, _FEW_COLUMNS = 60, 200
FAINTEST_CANDIDATE = 0.15  # near zero, each node's regression has the full width
_MOST_DRAWS = 4000  # of each chain; enough where a tenth of the information is observed
_COPY = 1 - 1e-6  # an observed correlation, which the draws of tied columns would near only slowly
_MOST_BLAMED = 3


class BreakdownError(ValueError):
    """The evidence ran away, or did not settle where it had to."""


class Weighed(NamedTuple):
    """Of the columns that were kept."""

    found: list[Floats]  # probabilities, estimates and errors
    correlation: Floats
    observed_share: float  # of a typical pair's information
    unsettled: str | None  # what to tell the user, if it is


class Known:
    def __init__(self, sample: EvidenceSample, prior: Prior, progress: Progress) -> None:
        self.correlation, self.steps = sample.correlation, 0
        self.usable = np.arange(len(sample.correlation))
        self._prior, self._sample, self._progress = prior, sample, progress

    def weigh(self, redundancy: Redundancy, is_last_try: bool) -> Weighed:
        kept = redundancy.kept
        n, variances = self._sample.n, self._sample.variances
        correlation, roles = among(self.correlation, kept), self._prior.among(kept).roles
        variances = None if variances is None else among(variances, kept)
        is_patient = is_last_try or len(self.correlation) <= _FEW_COLUMNS
        most_steps = _MOST_STEPS if is_patient else min(_PATIENCE, _MOST_STEPS)
        settings = (most_steps, FAINTEST_CANDIDATE, thread_count(), self._progress)
        with _blaming(redundancy.flaw):
            *found, steps, settled = _core.weigh_evidence(
                correlation, n, roles, *settings, variances
            )
        self.steps += steps
        complaint = (
            f"the edges' probabilities had not settled after {steps} steps, so treat them as "
            f"rough; {_USUAL_CAUSE}"
        )
        return Weighed(found, correlation, 1, None if settled else complaint)


class Drawn:
    """The first draws are of all usable columns, so that redundant ones show among them."""

    def __init__(
        self, sample: EvidenceSample, prior: Prior, seed: Seed, names: Names, progress: Progress
    ) -> None:
        self._sample, self._prior, self._names, self._progress = sample, prior, names, progress
        self._rng, self._earlier_steps = np.random.default_rng(seed), 0
        seen, scant = sample.correlation, scant_columns(self._latent.cells)
        self.usable = np.delete(np.arange(len(seen)), scant)
        self._drawing, self.correlation = self._start(self.usable), np.eye(len(seen))
        self.correlation[np.ix_(self.usable, self.usable)] = self._drawing.tally.correlation
        restore_copies(self.correlation, seen)
        warn_of_scant(scant, names)

    @property
    def steps(self) -> int:
        return self._earlier_steps + self._drawing.draws

    def weigh(self, redundancy: Redundancy, is_last_try: bool) -> Weighed:
        kept = redundancy.kept
        if not np.array_equal(kept, self._drawing.columns):
            self._earlier_steps, self._drawing = self.steps, self._start(kept)
        with _blaming(redundancy.flaw):
            agree, tally = self._drawing.run(_MOST_DRAWS), self._drawing.tally
        darkest = kept[tally.information.sum(axis=0).argsort(kind="stable")[:_MOST_BLAMED]].tolist()
        complaint = (
            f"two chains of {self._drawing.draws} draws still disagree, so the edges cannot be "
            f"trusted. The rows show least of {listed(self._names, darkest)}; drop the "
            "columns that are mostly missing or mostly one value. If most are, "
            "gslope(X, null='permutation') finds links without draws"
        )
        found = tally.findings(len(self._latent.cells))
        return Weighed(found, tally.correlation, tally.observed_share, None if agree else complaint)

    @property
    def _latent(self) -> Latent:
        assert self._sample.latent is not None
        return self._sample.latent

    def _start(self, columns: Positions) -> Drawing:
        latent, variances = self._latent.among(columns), self._sample.variances
        if variances is not None:
            padding = 0, latent.covariates.shape[1]
            variances = np.pad(among(variances, columns), padding, constant_values=1)
        chains = _core.Chains(
            *latent.for_core(),
            latent.nu,
            student_quantiles(latent.nu),
            self._sample.n,
            latent.roles_for_core(self._prior.among(columns).roles),
            variances,
            FAINTEST_CANDIDATE,
            self._rng.integers(2**63, size=2).tolist(),
        )
        with _blaming(None):
            return Drawing(chains, columns, self._progress)


def restore_copies(drawn: Floats, seen: Floats) -> None:
    np.copyto(drawn, seen, where=np.abs(seen) > _COPY)


@contextmanager
def _blaming(flaw: str | None) -> Iterator[None]:
    try:
        yield
    except ValueError as error:  # it ran so far that rounding made the correlations indefinite
        raise BreakdownError(f"the evidence broke down: {flaw or _USUAL_CAUSE}") from error

"""The input of the evidence, and its two sources: known correlations, or draws of latent values."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._input.labels import listed
from .._stats.arrays import count_observed
from .._stats.collinearity import CompleteRows, are_duplicates
from .._stats.evidence_variance import PairVariances
from .._stats.gram import FEW_COLUMNS, Gram
from .._stats.pair_evidence import ListedPairs, UnlistedPairs
from .._stats.ranks import student_quantiles
from .._support.messages import Progress, warn
from .._support.threads import one_thread, thread_count
from .._support.types import Floats, Names, Positions, Seed
from .._tables.prior import FORBIDDEN, PENALIZED, UNPENALIZED, Prior
from .chains import Sampler
from .redundancy import Redundancy

_MOST_STEPS = 500  # Gene tables, which are the hardest, converge in well under half as many.
# With loose twins kept, only so many steps are tried. Most tables that can converge that way need
# fewer. With few columns it costs little to wait for the others.
_PATIENCE, _QUICK_COLUMNS = 60, 200
CANDIDATE_THRESHOLD = 0.15  # If this is near zero, each node is regressed on all other columns.
_MOST_DRAWS = 4000  # of each chain, which is enough if a tenth of the information is observed
_FEWEST_VALUES = 20  # A few neighbours can fit fewer exactly, and the draws then stick to them.
_MOST_BLAMED = 3  # columns that a warning names
_USUAL_CAUSE = "nearly collinear columns are the usual cause"


class Latent(NamedTuple):
    """A table whose latent values are not all known, and so must be drawn."""

    cells: NDArray[np.float32]  # values on a scale of about one, or levels; NaN where missing
    are_levels: NDArray[np.bool_]  # for each column
    nu: float
    covariates: Floats  # standardised; their effects are still in the levels

    def for_core(self) -> tuple[NDArray[np.float32], list[bool]]:
        """The core takes the covariates as further columns."""
        cells = np.asfortranarray(np.hstack((self.cells, self.covariates), dtype=np.float32))
        return cells, self.are_levels.tolist() + [False] * self.covariates.shape[1]

    def roles_for_core(self, roles: NDArray[np.uint8] | None) -> NDArray[np.uint8] | None:
        """No pair with a covariate is penalised. Given their effects, covariates are dependent."""
        p, q = self.cells.shape[1], self.covariates.shape[1]
        if not q:
            return roles
        extended = np.full((p + q, p + q), UNPENALIZED, dtype=np.uint8)
        extended[:p, :p] = PENALIZED if roles is None else roles
        return extended


class EvidenceSample(NamedTuple):
    correlation: Gram  # With latent values, it only shows which columns are duplicates.
    n: float  # the effective sample size, if the latent values were known
    variances: PairVariances | None = None
    latent: Latent | None = None
    values: Floats | None = None  # in robust units, if the correlations blur their linear relations
    error_factors: Floats | None = None  # for the standard errors, if variances stand for a tail
    draws: int | None = None  # of each chain, if that is not left to their agreement

    @property
    def complete_rows(self) -> CompleteRows | None:
        """No linear relation stands out unless n exceeds the number of columns."""
        is_long = self.n > len(self.correlation)
        return CompleteRows(self.values) if is_long and self.values is not None else None


class Posterior(NamedTuple):
    """Of the columns that were kept, which `listed` and `correlation` number among themselves."""

    listed: ListedPairs
    unlisted: UnlistedPairs | None
    correlation: Gram
    observed_share: float  # of a typical pair's information
    unconverged: str | None  # the warning, if it did not converge


class BreakdownError(ValueError):
    """The evidence diverged, or did not converge where it had to."""


class FixedEvidence:
    """Expectation propagation on known correlations."""

    def __init__(self, sample: EvidenceSample, prior: Prior, progress: Progress) -> None:
        self.correlation, self.steps = sample.correlation, 0
        self.usable = np.arange(len(sample.correlation))
        self._prior, self._sample, self._progress = prior, sample, progress

    def posterior(self, redundancy: Redundancy, is_last_try: bool) -> Posterior:
        kept, sample = redundancy.kept, self._sample
        correlation, roles = self.correlation.among(kept), self._prior.among(kept).roles
        is_patient = is_last_try or len(self.correlation) <= _QUICK_COLUMNS
        most_steps = _MOST_STEPS if is_patient else min(_PATIENCE, _MOST_STEPS)
        lists_all = len(kept) <= FEW_COLUMNS
        settings = most_steps, CANDIDATE_THRESHOLD, lists_all, thread_count(), self._progress
        matrix, is_factored = correlation.matrix, correlation.is_factored
        # With a factor, the core's threads call BLAS side by side.
        with _explaining_breakdown(redundancy.flaw), one_thread() if is_factored else nullcontext():
            pairs, rest, steps, converged = _core.weigh_evidence(
                matrix, is_factored, sample.n, roles, self._variance_strips(kept), *settings
            )
        unlisted = None
        if rest[0].size:
            has_forbidden = roles is not None and (roles == FORBIDDEN).any()
            is_forbidden = np.asarray(self._prior.roles == FORBIDDEN) if has_forbidden else None
            premises = sample.variances, sample.error_factors, is_forbidden
            unlisted = UnlistedPairs(kept, *rest, *premises)
        self.steps += steps
        warning = (
            f"the edges' probabilities had not converged after {steps} steps, so treat them as "
            f"rough; {_USUAL_CAUSE}"
        )
        unconverged = None if converged else warning
        return Posterior(ListedPairs(*pairs), unlisted, correlation, 1, unconverged)

    def _variance_strips(self, kept: Positions) -> Callable[[int, int], Floats] | None:
        if (variances := self._sample.variances) is None:
            return None
        return lambda first, end: np.broadcast_to(
            variances.between(kept[:end], kept[first:end]), (end, end - first)
        )


class SampledEvidence:
    """Gibbs sampling. The first draws are of all usable columns, so that redundant ones show."""

    def __init__(
        self, sample: EvidenceSample, prior: Prior, seed: Seed, names: Names, progress: Progress
    ) -> None:
        assert sample.latent is not None
        self._sample, self._latent, self._prior = sample, sample.latent, prior
        self._names, self._progress = names, progress
        self._rng, self._earlier_steps = np.random.default_rng(seed), 0
        counts = count_observed(self._latent.cells)
        # A short table keeps its fuller columns.
        is_rare = counts < min(_FEWEST_VALUES, counts.max() / 2)
        self.usable = np.flatnonzero(~is_rare)
        self._sampler, drawn = self._start(self.usable), np.eye(len(counts), order="F")
        drawn[np.ix_(self.usable, self.usable)] = self._sampler.averages.correlation
        restore_duplicates(drawn, sample.correlation.whole())
        self.correlation = Gram(drawn)
        if is_rare.any():
            warn(
                f"the evidence leaves out {listed(names, np.flatnonzero(is_rare).tolist())}, with "
                f"under {_FEWEST_VALUES} observed values; drop such columns"
            )

    @property
    def steps(self) -> int:
        return self._earlier_steps + self._sampler.draws

    def posterior(self, redundancy: Redundancy, is_last_try: bool) -> Posterior:
        kept = redundancy.kept
        if not np.array_equal(kept, self._sampler.columns):
            self._earlier_steps, self._sampler = self.steps, self._start(kept)
        with _explaining_breakdown(redundancy.flaw):
            converged = self._sampler.run(_MOST_DRAWS)
        averages = self._sampler.averages
        blamed = kept[averages.information.sum(axis=0).argsort(kind="stable")[:_MOST_BLAMED]]
        warning = (
            f"two chains of {self._sampler.draws} draws still disagree, so the edges cannot be "
            f"trusted. The rows show least of {listed(self._names, blamed.tolist())}; drop the "
            "columns that are mostly missing or mostly one value. If most are, "
            "gslope(X, null='permutation') finds links without draws"
        )
        unconverged = None if converged else warning
        pairs = ListedPairs.of_matrices(*averages.posterior(len(self._latent.cells)))
        correlation = Gram(averages.correlation)
        return Posterior(pairs, None, correlation, averages.observed_share, unconverged)

    def _start(self, columns: Positions) -> Sampler:
        cells, are_levels, nu, covariates = self._latent
        latent = Latent(cells[:, columns], are_levels[columns], nu, covariates)
        variances, p = None, len(columns)
        if self._sample.variances is not None:
            variances = np.ones((p + covariates.shape[1],) * 2, dtype=np.float32)
            variances[:p, :p] = self._sample.variances.between(columns, columns)
        chains = _core.Chains(
            *latent.for_core(),
            nu,
            student_quantiles(nu),
            self._sample.n,
            latent.roles_for_core(self._prior.among(columns).roles),
            variances,
            CANDIDATE_THRESHOLD,
            self._rng.integers(2**63, size=2).tolist(),
        )
        with _explaining_breakdown(None):
            return Sampler(chains, columns, self._progress, self._sample.draws)


def restore_duplicates(drawn: Floats, observed: Floats) -> None:
    """Give duplicate columns their observed correlation, which draws would near only slowly."""
    np.copyto(drawn, observed, where=are_duplicates(observed))


@contextmanager
def _explaining_breakdown(cause: str | None) -> Iterator[None]:
    try:
        yield
    except ValueError as error:  # It diverged until rounding made the correlations indefinite.
        raise BreakdownError(f"the evidence broke down: {cause or _USUAL_CAUSE}") from error

"""The evidence: each pair's posterior probability of being an edge, and penalties adapted to it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._options import Options
from .._stats.collinearity import Twins, twin_choices, twin_edges
from .._stats.gram import Gram
from .._stats.pair_evidence import ListedPairs, PairEvidence
from .._support.messages import ConvergenceWarning, progress_bar, warn
from .._support.types import Names, Positions
from .._tables.prior import FORBIDDEN, Prior
from .checks import allow_for_unseen_links, failed_check
from .redundancy import Redundancy, set_aside
from .sources import BreakdownError, EvidenceSample, FixedEvidence, SampledEvidence

_RELIEF = 0.95  # the share of its penalty that a certain edge is spared


@dataclass(frozen=True)
class Evidence:
    pairs: PairEvidence
    steps: int
    converged: bool  # and passed the checks
    twins: Twins
    kept: Positions  # the columns that were not set aside
    correlation: Gram  # on which the evidence rests
    effective_size: float  # of a typical pair


def weigh_evidence(
    sample: EvidenceSample, prior: Prior, options: Options, names: Names, strict: bool = False
) -> Evidence:
    """If `strict`, a failure to converge is a `BreakdownError` and not a warning."""
    n, latent = sample.n, sample.latent
    measure = "change" if latent is None else "disagreement"
    with progress_bar(options.progress, "evidence", measure) as advance:
        source: FixedEvidence | SampledEvidence = FixedEvidence(sample, prior, advance)
        if latent is not None:
            source = SampledEvidence(sample, prior, options.random_state, names, advance)

        # Set aside redundant columns, find the posterior of the rest, and check it. Less similar
        # columns count as twins only if that fails with them kept.
        choices = twin_choices(source.correlation, n)
        for twins in choices:
            is_last_try = twins == choices[-1]
            redundancy = set_aside(
                source.correlation, n, twins, names, source.usable, sample.complete_rows
            )
            kept, flaw = redundancy.kept, redundancy.flaw
            if flaw is not None and not is_last_try:
                continue
            posterior = source.posterior(redundancy, is_last_try)
            failure = flaw or posterior.unconverged or failed_check(posterior, n, kept, names)
            if failure is None:
                break
    if strict and posterior.unconverged:
        raise BreakdownError(posterior.unconverged)
    redundancy.warn(names)
    if failure is not None:
        warn(failure, ConvergenceWarning)

    # Number the pairs as the table does, and fill in those about which the rows say nothing.
    listed, correlation = posterior.listed, posterior.correlation
    if len(kept) < prior.n_features:
        listed = _with_all_columns(listed, redundancy, source.correlation, n, prior)
        correlation = source.correlation
        if latent is not None:  # The later draws are the better ones.
            correlation.matrix[np.ix_(kept, kept)] = posterior.correlation.matrix
    if latent is not None:
        listed = allow_for_unseen_links(latent.cells, listed, kept, names)
    if sample.error_factors is not None:
        factors = sample.error_factors[listed.rows, listed.cols]
        np.multiply(listed.error, factors, out=listed.error, where=listed.error < 1)
    if len(prior.unobserved):
        listed = listed.where(~listed.is_among(prior.unobserved))
    pairs = PairEvidence(prior.n_features, listed, posterior.unlisted)
    converged, rows = failure is None, n * posterior.observed_share
    return Evidence(pairs, source.steps, converged, twins, kept, correlation, rows)


def _with_all_columns(
    listed: ListedPairs, redundancy: Redundancy, correlation: Gram, n: float, prior: Prior
) -> ListedPairs:
    """Of a column that was set aside, nothing is known but its twin and the caller's pairs."""
    kept = redundancy.kept.astype(np.int32)
    rows, cols = twin_edges(correlation, redundancy.twins).T
    estimate = np.clip(correlation.at(rows, cols), -1, 1)
    twins = ListedPairs(rows, cols, np.ones(len(rows)), estimate, (1 - estimate**2) / np.sqrt(n))
    if prior.roles is not None:
        twins.probability[prior.roles[rows, cols] == FORBIDDEN] = 0
    (rows, cols), ones = prior.unpenalized.T, np.ones(len(prior.unpenalized))
    known = ListedPairs(rows, cols, ones, 0 * ones, ones)
    listed = listed._replace(rows=kept[listed.rows], cols=kept[listed.cols]).joined(twins)
    return listed.joined(known.where(~known.is_among(np.column_stack(listed[:2]))))


class Adapted(NamedTuple):
    """All that an adaptive fit keeps of the evidence."""

    prior: Prior
    converged: bool


def adapted(prior: Prior, evidence: Evidence) -> Adapted:
    """The likelier a pair is to be an edge, the less it is penalised."""
    return Adapted(
        prior.times(1 - _RELIEF * evidence.pairs.matrix("probability")), evidence.converged
    )

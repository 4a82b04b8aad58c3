"""Each group's rows without its own margins, so that they can change places with any others."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _core
from .._evidence.sources import FAINTEST_CANDIDATE
from .._fitting.estimators import tslope
from .._input.containers import LabelledMatrix
from .._input.prior import Prior
from .._input.robust import clipped_moments
from .._input.tables import Table, check_scales
from .._likelihoods.em.tails import student_weights
from .._likelihoods.evidence_sample import Latent, in_units
from .._likelihoods.margins import normal_scores
from .._likelihoods.overlaps import standardised
from .._likelihoods.ranked import latent_of_ranks
from .._likelihoods.ranks import Ranks
from .._options import Options
from .._results.fit import TslopeFit, student_worth
from .._results.likelihood import squared_distances
from .._support.diagnostics import muted, progress_bar
from .._support.types import Floats

# A scale that an outlier has inflated would shrink the rest of its group, and so mark them out from
# the other groups' rows. These many rows of each tail are clipped, within these shares of them.
_CLIPPED_ROWS, _CLIPPED_SHARES = 2, (0.02, 0.1)
_DRAWS = 100  # of latent values, by which binary items and skip patterns have forgotten their start
_WEIGHING_STEPS = 5  # each leaves about a tenth of the scales' error
_HEAVIEST = 6  # times the mean weight; a heavier row would draw a small group's centre onto itself


class Scored(NamedTuple):
    rows: list[Floats]  # of each group, complete
    observed_shares: list[Floats] | None = None  # of each pair's information, if values were drawn
    row_worth: float = 1.0  # of a Student row


def scored(tables: list[Table], prior: Prior, options: Options, rng: np.random.Generator) -> Scored:
    if options.uses_ranks:
        scores = [normal_scores(each.values) for each in tables]
        levels = (Ranks.of("spearman", each.values).levels for each in tables)
        latents = list(map(latent_of_ranks, levels, scores))
        is_known = not any(each.are_levels.any() for each in latents)
        return Scored(scores) if is_known else _drawn(latents, prior, options, rng)
    is_student = options.model == "tslope"
    scores = _weighed(tables, options) if is_student else _standardised(tables)
    if not any(each.has_gaps for each in tables):
        return _times_weights(scores, tables[0], options) if is_student else Scored(scores)
    nu = options.first_nu if is_student else np.inf
    if is_student and isinstance(options.nu, str):
        nu = _pooled_fit(scores, tables[0], options).nu
    none = np.zeros(prior.n_features, dtype=np.bool_)
    latents = [Latent(each.astype(np.float32), none, nu) for each in scores]
    return _drawn(latents, prior, options, rng)._replace(row_worth=student_worth(nu, len(none)))


def clipped_share(tables: list[Table]) -> float:
    return float(np.clip(_CLIPPED_ROWS / min(each.n_samples for each in tables), *_CLIPPED_SHARES))


def _standardised(tables: list[Table]) -> list[Floats]:
    share = clipped_share(tables)
    for each in tables:
        check_scales(each.span, each.names)
    return [in_units(each.values, *clipped_moments(each.values, share)) for each in tables]


def _weighed(tables: list[Table], options: Options) -> list[Floats]:
    """Standardised as Student rows whose columns are independent."""
    groups = [in_units(each.values, each.robust.median, each.robust.unit) for each in tables]
    return _settled(groups, lambda rows: np.nansum(rows**2, axis=1), options.first_nu)[0]


def _times_weights(groups: list[Floats], like: Table, options: Options) -> Scored:
    """Each row times the root of its weight under the pooled rows' fit."""
    fit = _pooled_fit(groups, like, options)
    settled = _settled(groups, lambda rows: squared_distances(fit, rows), fit.nu)
    rows = [own * np.sqrt(weights)[:, None] for own, weights in zip(*settled, strict=True)]
    return Scored(rows, None, fit._row_worth)


def _pooled_fit(groups: list[Floats], like: Table, options: Options) -> TslopeFit:
    with muted():
        pooled = LabelledMatrix(np.vstack(groups), like.labels)
        return tslope(
            pooled, nu=options.nu, correlation="pearson", null="normal", progress=options.progress
        )


def _settled(
    groups: list[Floats], distances: Callable[[Floats], Floats], nu: float
) -> tuple[list[Floats], list[Floats]]:
    """Each group's rows, standardised under their weights, and those weights."""
    settled, all_weights = [], []
    for rows in groups:
        cells = np.count_nonzero(~np.isnan(rows), axis=1).astype(np.float64)
        for _ in range(_WEIGHING_STEPS):
            weights = student_weights(distances(rows), cells, nu)
            weights = np.minimum(weights / weights.mean(), _HEAVIEST)
            rows = standardised(rows, weights)
        settled.append(rows)
        all_weights.append(weights)
    return settled, all_weights


def _drawn(
    latents: list[Latent], prior: Prior, options: Options, rng: np.random.Generator
) -> Scored:
    """One draw, as if the groups shared a network but for its unpenalized pairs."""
    with progress_bar(options.progress, "latent values", "draws left", _DRAWS) as advance:
        groups = _core.complete_groups(
            [each.cells for each in latents],
            [each.are_levels.tolist() for each in latents],
            latents[0].nu,
            sum(len(each.cells) for each in latents),
            prior.roles,
            FAINTEST_CANDIDATE,
            _DRAWS,
            int(rng.integers(2**63)),
            advance,
        )
    return Scored([rows for rows, _ in groups], [shares for _, shares in groups])

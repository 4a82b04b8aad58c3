"""Each group's rows without its own margins, so that they can change places with any others."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _core
from .._copula.choice import Copula
from .._copula.student import student_fit
from .._evidence.sample import Latent
from .._evidence.sources import FAINTEST_CANDIDATE
from .._input.prior import Prior
from .._input.robust import clipped_moments, in_robust_units, in_units
from .._input.tables import Table, check_scales, stacked
from .._likelihoods.em.tails import least_for_ties, student_weights
from .._likelihoods.margins import latent_scores, student_quantiles
from .._likelihoods.overlaps import standardised
from .._options import Options
from .._results.fit import student_worth
from .._results.likelihood import squared_distances
from .._support.diagnostics import progress_bar
from .._support.types import Floats

# A scale that an outlier has inflated would shrink the rest of its group, and so mark them out from
# the other groups' rows. These many rows of each tail are clipped, within these shares of them.
_CLIPPED_ROWS, _CLIPPED_SHARES = 2, (0.02, 0.1)
_COARSE = 100  # rows; the ranks of fewer weaken a strong correlation noticeably
_BURN_IN = 80  # draws, by which binary items and skip patterns have forgotten their start
_DRAWS = 160  # after those, over which a p-value settles to within about a fifth
_KEPT_CELLS, _FEWEST_TABLES = 2**23, 4
_WEIGHING_STEPS = 5  # each leaves about a tenth of the scales' error
_HEAVIEST = 6  # times the mean weight; a heavier row would draw a small group's centre onto itself


class Scored(NamedTuple):
    rows: list[Floats]  # of each group: completed tables, by rows, by columns
    observed_shares: list[Floats] | None = None  # of each pair's information, if values were drawn
    row_worth: float = 1.0  # of a Student row


def scored(
    tables: list[Table], copula: Copula, prior: Prior, options: Options, rng: np.random.Generator
) -> Scored:
    fewest, nu = min(each.n_samples for each in tables), copula.nu
    latent = [_scored(each, copula, fewest) for each in tables]
    if np.isfinite(nu):
        cells = [in_robust_units(each.values) for each in latent]
        cells = _settled(cells, lambda rows: np.nansum(rows**2, axis=1), nu)[0]
    else:
        cells = _standardised(latent)
    worth = student_worth(nu, prior.n_features)
    if len(copula.drawn) or any(each.has_gaps for each in tables):
        for table in tables:
            if not len(copula.columns) and nu < least_for_ties(table):
                student_fit(table, nu, options)  # which names a column whose scale would collapse
        latents = list(map(copula.latent, tables, cells))
        return _drawn(latents, prior, options, rng)._replace(row_worth=worth)
    if np.isfinite(nu):  # each row times the root of its weight under the pooled rows' fit
        fit = student_fit(stacked(cells, tables[0]), nu, options)
        settled = _settled(cells, lambda rows: squared_distances(fit, rows), nu)
        cells = [own * np.sqrt(weights)[:, None] for own, weights in zip(*settled, strict=True)]
    return Scored([each[None] for each in cells], None, worth)


def _scored(table: Table, copula: Copula, fewest: int) -> Table:
    """Beside a small group, a larger one is ranked in parts of that size, and so as coarsely."""
    latent, parts = copula.scored(table), table.n_samples // fewest
    if fewest >= _COARSE or parts < 2 or table.has_gaps or table.design is not None:
        return latent
    values = latent.values.copy()
    for part in range(parts):
        own = values[part::parts]
        columns = copula.columns[np.ptp(own[:, copula.columns], axis=0) > 0]
        if len(columns):
            own[:, columns] = latent_scores(own[:, columns], copula.nu)
    return latent.with_values(values)


def clipped_share(tables: list[Table]) -> float:
    return float(np.clip(_CLIPPED_ROWS / min(each.n_samples for each in tables), *_CLIPPED_SHARES))


def _standardised(tables: list[Table]) -> list[Floats]:
    share = clipped_share(tables)
    for each in tables:
        check_scales(each.span, each.names)
    return [in_units(each.values, *clipped_moments(each.values, share)) for each in tables]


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


def completed_tables(n: int, p: int) -> int:
    return int(np.clip(_KEPT_CELLS // (n * p), _FEWEST_TABLES, _DRAWS))


def _drawn(
    latents: list[Latent], prior: Prior, options: Options, rng: np.random.Generator
) -> Scored:
    """Completed tables, as if the groups shared a network but for its unpenalized pairs."""
    p, n = prior.n_features, sum(len(each.cells) for each in latents)
    tables = completed_tables(n, p)
    schedule = _BURN_IN, tables, _DRAWS // tables
    latents = _with_as_many_covariates(latents, rng)
    cells, are_levels = zip(*(each.for_core() for each in latents), strict=True)
    total = _BURN_IN + (tables - 1) * schedule[2]
    with progress_bar(options.progress, "latent values", "draws left", total) as advance:
        groups = _core.complete_groups(
            list(cells),
            list(are_levels),
            latents[0].nu,
            student_quantiles(latents[0].nu),
            n,
            latents[0].roles_for_core(prior.roles),
            FAINTEST_CANDIDATE,
            schedule,
            int(rng.integers(2**63)),
            advance,
        )
    completed = [np.array([each[:, :p] for each in rows]) for rows, _ in groups]
    return Scored(completed, [shares[:p, :p] for _, shares in groups])


def _with_as_many_covariates(latents: list[Latent], rng: np.random.Generator) -> list[Latent]:
    """A group that lacks a level gets noise in its place."""
    most = max(each.covariates.shape[1] for each in latents)
    noise = (
        rng.standard_normal((len(each.cells), most - each.covariates.shape[1])) for each in latents
    )
    return [each._replace(covariates=np.hstack((each.covariates, next(noise)))) for each in latents]

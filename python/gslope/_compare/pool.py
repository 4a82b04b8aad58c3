"""The groups' rows on one scale, so that they are exchangeable, and their pooled evidence."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._copula.choice import Copula, student_fit
from .._copula.ties import duplicate_correlations
from .._evidence.sources import CANDIDATE_THRESHOLD, EvidenceSample, Latent, restore_duplicates
from .._evidence.weighing import Evidence, weigh_evidence
from .._options import Options
from .._results.likelihood import squared_distances
from .._stats.arrays import FEWEST_ROWS, count_observed
from .._stats.gram import Gram
from .._stats.moments import standardize
from .._stats.ranks import latent_scores, normal_scores, student_quantiles
from .._stats.robust import in_robust_units, in_units, winsorized_moments
from .._stats.row_weights import capped_student_weights, huber_correlation, student_efficiency
from .._support.messages import progress_bar
from .._support.types import Floats, Positions
from .._tables.prior import PENALIZED, UNPENALIZED, Prior
from .._tables.table import Table, check_scales, stacked

# An outlier that inflates a scale would shrink the other rows of its group, and set them apart. So
# this many rows of each tail are winsorized, within these shares of the rows.
_WINSORIZED_ROWS, _WINSORIZED_SHARES = 2, (0.02, 0.1)
_COARSE_ROWS = 100  # the ranks of fewer rows weaken a strong correlation noticeably
_BURN_IN = 80  # after this many draws, binary items and skip patterns have forgotten their start
_DRAWS = 160  # over this many more, a p-value converges to within about a fifth
_KEPT_CELLS, _FEWEST_TABLES = 2**23, 4  # these bound the number of completed tables
_LEAST_OBSERVED_SHARE = 0.05  # a smaller share of information is mostly the error of the draws
_REWEIGHTING_STEPS = 5  # each leaves about a tenth of the scales' error


@dataclass(frozen=True)
class Pool:
    """The rows of all groups, which have one distribution if the groups share a network.

    If missing or tied values are drawn, there are several completed tables, and otherwise one.
    """

    tables: list[Table]
    copula: Copula
    rows: Floats  # completed tables x rows x columns, with the rows sorted by group
    signs: Floats  # by which each row was multiplied
    places: Positions  # of each row in the caller's table
    groups: Positions  # of each row
    observed_shares: list[Floats] | None  # of each pair's information by group, if there are draws
    is_separate: NDArray[np.bool_]  # p x p; whether each group is drawn under its own value

    @classmethod
    def of(
        cls,
        tables: list[Table],
        copula: Copula,
        options: Options,
        rng: np.random.Generator,
        is_separate: NDArray[np.bool_] | None = None,
    ) -> Self:
        p = tables[0].n_features
        if is_separate is None:
            is_separate = np.zeros((p, p), dtype=np.bool_)
        roles = np.where(is_separate, UNPENALIZED, PENALIZED).astype(np.uint8)
        completed, shares = _completed(tables, copula, _pooled_prior(tables, roles), options, rng)
        parts = [t.exchangeable(rows, rng) for t, rows in zip(tables, completed, strict=True)]
        group_rows, places, group_signs = zip(*parts, strict=True)
        groups = np.repeat(np.arange(len(tables)), list(map(len, places)))
        signs = np.concatenate(group_signs)
        rows = np.concatenate(group_rows, axis=1)
        rows *= signs[:, None]
        return cls(tables, copula, rows, signs, np.concatenate(places), groups, shares, is_separate)

    @property
    def n_features(self) -> int:
        return self.tables[0].n_features

    @cached_property
    def sizes(self) -> Positions:
        return np.bincount(self.groups)

    @property
    def row_efficiency(self) -> float:
        return student_efficiency(self.copula.nu, self.n_features)

    @cached_property
    def mean_rows(self) -> Floats:
        """The mean of the completed tables, with the rows' original signs."""
        return np.asarray(self.rows.mean(axis=0) * self.signs[:, None])

    @cached_property
    def is_observed(self) -> NDArray[np.bool_]:
        """For each pair, whether every group has it in enough rows."""
        is_observed = np.ones(self.is_separate.shape, dtype=np.bool_)
        for table in self.tables:
            is_observed &= not table.has_missing or table.overlap >= FEWEST_ROWS
        return is_observed

    def observed_shares_at(self, pairs: tuple[Positions, Positions]) -> Floats:
        """By group and pair, the share of the information that was observed and not drawn."""
        if self.observed_shares is None:
            return np.ones((len(self.tables), len(pairs[0])))
        return np.clip([shares[pairs] for shares in self.observed_shares], _LEAST_OBSERVED_SHARE, 1)


def _pooled_prior(tables: list[Table], roles: NDArray[np.uint8] | None = None) -> Prior:
    pooled = stacked([table.values for table in tables], tables[0])
    return Prior.of(pooled.n_features, roles).within(pooled)


def _completed(
    tables: list[Table], copula: Copula, prior: Prior, options: Options, rng: np.random.Generator
) -> tuple[list[Floats], list[Floats] | None]:
    """Each group's standardised, completed tables, and its observed shares if values are drawn."""
    fewest, nu = min(table.n_samples for table in tables), copula.nu
    scored = [_scored_alike(table, copula, fewest) for table in tables]
    if np.isfinite(nu):
        cells = [in_robust_units(table.values) for table in scored]
        cells = [_reweighted(rows, lambda x: np.nansum(x**2, axis=1), nu)[0] for rows in cells]
    else:
        for table in scored:
            check_scales(table.span, table.names)
        share = winsorized_share(scored)
        cells = [in_units(t.values, *winsorized_moments(t.values, share)) for t in scored]
    if len(copula.drawn) or any(table.has_missing for table in tables):
        for table in tables:
            if not len(copula.columns) and nu < table.least_nu:
                student_fit(table, nu, options)  # its error names a column whose scale collapses
        return _draw_tables(list(map(copula.latent, tables, cells)), prior, options.progress, rng)
    if np.isfinite(nu):  # each row is multiplied by the root of its weight under the pooled fit
        fit = student_fit(stacked(cells, tables[0]), nu, options)
        weighted = (_reweighted(rows, partial(squared_distances, fit), nu) for rows in cells)
        cells = [rows * np.sqrt(weights)[:, None] for rows, weights in weighted]
    return [rows[None] for rows in cells], None


def _scored_alike(table: Table, copula: Copula, fewest: int) -> Table:
    """Beside a small group, a larger one is ranked in parts of that size, to be equally coarse."""
    scored, n_parts = copula.scored(table), table.n_samples // fewest
    if fewest >= _COARSE_ROWS or n_parts < 2 or table.has_missing or table.is_adjusted:
        return scored
    values = scored.values.copy()
    for first in range(n_parts):
        part = values[first::n_parts]
        columns = copula.columns[np.ptp(part[:, copula.columns], axis=0) > 0]
        if len(columns):
            part[:, columns] = latent_scores(part[:, columns], copula.nu)
    return scored.with_values(values)


def winsorized_share(tables: list[Table]) -> float:
    fewest = min(table.n_samples for table in tables)
    return float(np.clip(_WINSORIZED_ROWS / fewest, *_WINSORIZED_SHARES))


def _reweighted(
    rows: Floats, distances: Callable[[Floats], Floats], nu: float
) -> tuple[Floats, Floats]:
    """A group's rows, standardised under their Student weights, and those weights."""
    counts = count_observed(rows, axis=1)
    for _ in range(_REWEIGHTING_STEPS):
        weights = capped_student_weights(distances(rows), counts, nu)
        rows = standardize(rows, weights)
    return rows, weights


def count_completed_tables(n: int, p: int) -> int:
    return int(np.clip(_KEPT_CELLS // (n * p), _FEWEST_TABLES, _DRAWS))


def _draw_tables(
    latents: list[Latent], prior: Prior, progress: bool, rng: np.random.Generator
) -> tuple[list[Floats], list[Floats]]:
    """Complete the groups as if they shared a network, except in the unpenalized pairs."""
    p, n = prior.n_features, sum(len(latent.cells) for latent in latents)
    n_tables = count_completed_tables(n, p)
    thinning = _DRAWS // n_tables
    # All groups need as many covariates, so one that lacks a level gets noise in its place.
    most = max(latent.covariates.shape[1] for latent in latents)
    for group, latent in enumerate(latents):
        noise = rng.standard_normal((len(latent.cells), most - latent.covariates.shape[1]))
        latents[group] = latent._replace(covariates=np.hstack((latent.covariates, noise)))
    cells, are_levels = zip(*(latent.for_core() for latent in latents), strict=True)
    total = _BURN_IN + (n_tables - 1) * thinning
    with progress_bar(progress, "latent values", "draws left", total) as advance:
        groups = _core.complete_groups(
            list(cells),
            list(are_levels),
            latents[0].nu,
            student_quantiles(latents[0].nu),
            n,
            latents[0].roles_for_core(prior.roles),
            CANDIDATE_THRESHOLD,
            (_BURN_IN, n_tables, thinning),
            int(rng.integers(2**63)),
            advance,
        )
    completed = [np.array([rows[:, :p] for rows in draws]) for draws, _ in groups]
    return completed, [shares[:p, :p] for _, shares in groups]


def pooled_evidence(pool: Pool, row_share: float, options: Options) -> Evidence:
    """The evidence for each edge in all rows together, where a row counts as `row_share` of one."""
    tables, p = pool.tables, pool.n_features
    correlation = sum(map(huber_correlation, pool.rows), np.zeros((p, p), order="F"))
    correlation /= len(pool.rows)
    if len(pool.copula.columns) and pool.observed_shares is not None:
        scores = stacked([normal_scores(table.tied_values) for table in tables], tables[0])
        restore_duplicates(correlation, duplicate_correlations(scores))
    n = row_share * (len(pool.groups) - len(tables) + 1)
    sample = EvidenceSample(Gram(correlation), n, values=_linear_values(tables))
    evidence = weigh_evidence(sample, _pooled_prior(tables), options, tables[0].names)
    if len(evidence.kept) < 2:
        raise ValueError("the columns are all near-duplicates of one, so there is no network")
    return evidence


def _linear_values(tables: list[Table]) -> Floats:
    """Rows in which a total is still the sum of its items, as it is not on each group's own scale.

    With missing values, only the largest group is used. The columns' means are then over different
    rows, so centring several groups would break that sum too.
    """
    largest = max(tables, key=lambda table: table.n_samples)
    chosen = [largest] if any(table.has_missing for table in tables) else tables
    median, unit, _ = largest.robust
    groups = [in_units(table.linear_values, median, unit) for table in chosen]
    centre = np.nanmedian(groups[0], axis=0) - np.nanmean(groups[0], axis=0)
    return np.vstack([rows - np.nanmean(rows, axis=0) - centre for rows in groups])

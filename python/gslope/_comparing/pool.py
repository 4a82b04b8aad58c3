"""The groups' rows side by side, and the evidence that they give together."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .._evidence.sources import restore_copies
from .._evidence.weighing import Evidence, weigh_sample
from .._input.gaps import FEWEST_ROWS
from .._input.prior import PENALIZED, UNPENALIZED, Prior
from .._input.robust import reining_weights
from .._input.tables import Table
from .._likelihoods.evidence_sample import EvidenceSample, in_units
from .._likelihoods.gaussian import CovarianceModel, Sample
from .._likelihoods.margins import normal_scores
from .._likelihoods.ranked import telling
from .._likelihoods.ranks import Ranks
from .._options import Options
from .._penalty.nulls import correlation_of
from .._solving.solver import Solver
from .._support.types import Floats, Positions
from .rotation import uncorrelated
from .scores import scored


@dataclass(frozen=True)
class Pool:
    """Rows that are alike in distribution, if the groups share a network."""

    tables: list[Table]
    rows: Floats  # group by group
    signs: Floats  # by which each was multiplied
    places: Positions  # of each in the caller's table
    groups: Positions
    observed_shares: list[Floats] | None  # see Scored
    row_worth: float
    is_own: NDArray[np.bool_]  # for each pair, whether each group's draws follow its own value

    @classmethod
    def of(
        cls,
        tables: list[Table],
        options: Options,
        rng: np.random.Generator,
        is_own: NDArray[np.bool_] | None = None,
    ) -> Self:
        p = tables[0].n_features
        is_own = np.zeros((p, p), dtype=np.bool_) if is_own is None else is_own
        prior = Prior.of(p, np.where(is_own, UNPENALIZED, PENALIZED).astype(np.uint8), None)
        groups, shares, worth = scored(tables, _within(prior, tables), options, rng)
        parts, places = zip(*map(_exchangeable, groups, tables), strict=True)
        codes = np.repeat(np.arange(len(tables)), list(map(len, parts)))
        # Which rows a rotation spends depends on their values, so the rest have a mean. It belongs
        # to their products, and random signs keep it from being centred away.
        signs = (
            np.ones(len(codes)) if tables[0].design is None else rng.choice((-1.0, 1), len(codes))
        )
        rows = np.vstack(parts) * signs[:, None]
        return cls(tables, rows, signs, np.concatenate(places), codes, shares, worth, is_own)

    @cached_property
    def is_seen(self) -> NDArray[np.bool_]:
        """For each pair, whether every group has it in enough rows."""
        is_seen = np.ones(self.is_own.shape, dtype=np.bool_)
        for table in self.tables:
            is_seen &= not table.has_gaps or table.overlap >= FEWEST_ROWS
        return is_seen


def _exchangeable(rows: Floats, table: Table) -> tuple[Floats, Positions]:
    if table.design is None:
        return rows, table.row_places
    rotated, is_left = uncorrelated(rows, table.design)
    return rotated * np.sqrt(is_left.mean()), table.row_places[is_left]  # at their former size


def pooled(
    tables: list[Table], options: Options, rng: np.random.Generator
) -> tuple[Pool, Evidence]:
    """The pool lacks the columns that the evidence has set aside."""
    pool, (n_groups, p) = Pool.of(tables, options, rng), (len(tables), tables[0].n_features)
    # An outlying row would pass for a link between every pair, and make twins of them all.
    rows = pool.rows * np.sqrt(reining_weights(pool.rows))[:, None]
    correlation, n = correlation_of(rows - rows.mean(axis=0)), len(rows) - n_groups
    if options.uses_ranks and pool.observed_shares is not None:
        scores = _stacked([normal_scores(each.values) for each in tables], tables[0])
        seen = Ranks.of("spearman", scores.values).latent_correlation()
        restore_copies(correlation, telling(seen, scores))
    solver = Solver(options, _within(Prior.of(p, None, None), tables), np.inf)
    sample = Sample(correlation, np.ones(p), np.zeros(p))
    model = CovarianceModel(solver, tables[0].names, n + 1, 1.0, sample)
    evidence = weigh_sample(model, EvidenceSample(correlation, n + 1, values=_unscaled(tables)))
    if len(evidence.kept) < 2:
        raise ValueError("the columns are all near-duplicates of one, so there is no network")
    if len(evidence.kept) < p:
        pool = Pool.of([_among(each, evidence.kept) for each in tables], options, rng)
    return pool, evidence


def _within(prior: Prior, tables: list[Table]) -> Prior:
    return prior.within(_stacked([each.values for each in tables], tables[0]))


def _stacked(groups: list[Floats], like: Table) -> Table:
    values = np.vstack(groups)
    return Table(values, like.labels, like.span, bool(np.isnan(values).any()))


def _unscaled(tables: list[Table]) -> Floats:
    """Rows in which a total is still the sum of its items, as it is not on each group's own scale.

    With gaps the columns' means are of different rows, and would break that sum too.
    """
    largest = max(tables, key=lambda each: each.n_samples)
    chosen = [largest] if any(each.has_gaps for each in tables) else tables
    groups = [in_units(each.values, largest.robust.median, largest.robust.unit) for each in chosen]
    centre = np.nanmedian(groups[0], axis=0) - np.nanmean(groups[0], axis=0)
    return np.vstack([each - np.nanmean(each, axis=0) - centre for each in groups])


def _among(table: Table, columns: Positions) -> Table:
    values, labels = table.values[:, columns], table.labels or range(table.n_features)
    return replace(
        table,
        values=values,
        labels=tuple(labels[column] for column in columns),
        span=table.span[columns],
        has_gaps=bool(np.isnan(values).any()),
    )

"""The groups' rows side by side, and the evidence that they give together."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .._copula.choice import Copula
from .._copula.ties import copies_among, levels_of
from .._evidence.sample import EvidenceSample
from .._evidence.sources import restore_copies
from .._evidence.weighing import Evidence, weigh_evidence
from .._input.gaps import FEWEST_ROWS
from .._input.prior import PENALIZED, UNPENALIZED, Prior
from .._input.robust import in_units, reining_weights
from .._input.tables import Table, stacked
from .._likelihoods.margins import normal_scores
from .._options import Options
from .._penalty.nulls import correlation_of
from .._support.types import Floats, Positions
from .rotation import uncorrelated
from .scores import scored


@dataclass(frozen=True)
class Pool:
    """Rows that are alike in distribution, if the groups share a network."""

    tables: list[Table]
    copula: Copula
    rows: Floats  # completed tables, by rows, by columns; the rows lie group by group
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
        copula: Copula,
        options: Options,
        rng: np.random.Generator,
        is_own: NDArray[np.bool_] | None = None,
    ) -> Self:
        p = tables[0].n_features
        is_own = np.zeros((p, p), dtype=np.bool_) if is_own is None else is_own
        prior = Prior.of(p, np.where(is_own, UNPENALIZED, PENALIZED).astype(np.uint8), None)
        groups, shares, worth = scored(tables, copula, _within(prior, tables), options, rng)
        parts, places = zip(*map(_exchangeable, groups, tables), strict=True)
        codes = np.repeat(np.arange(len(tables)), list(map(len, places)))
        # Which rows a rotation spends depends on their values, so the rest have a mean. It belongs
        # to their products, and random signs keep it from being centred away.
        signs = (
            np.ones(len(codes)) if tables[0].design is None else rng.choice((-1.0, 1), len(codes))
        )
        rows = np.concatenate(parts, axis=1)
        rows *= signs[:, None]
        return cls(
            tables, copula, rows, signs, np.concatenate(places), codes, shares, worth, is_own
        )

    @cached_property
    def expected_rows(self) -> Floats:
        """Over the completed tables, and with their own signs."""
        return np.asarray(self.rows.mean(axis=0) * self.signs[:, None])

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
    rotated, is_left = uncorrelated(np.hstack(list(rows)), table.design)
    rotated *= np.sqrt(is_left.mean())  # to their former size
    return np.array(np.hsplit(rotated, len(rows))), table.row_places[is_left]


def weighed(
    pool: Pool, row_share: float, options: Options, rng: np.random.Generator
) -> tuple[Pool, Evidence]:
    """The pool without the columns that its evidence sets aside. Each row is worth that share."""
    tables, copula, p = pool.tables, pool.copula, pool.rows.shape[2]
    correlation = sum(map(_correlation, pool.rows), np.zeros((p, p), order="F")) / len(pool.rows)
    if len(copula.columns) and pool.observed_shares is not None:
        scores = stacked([normal_scores(levels_of(each)) for each in tables], tables[0])
        restore_copies(correlation, copies_among(scores))
    n = row_share * (len(pool.groups) - len(tables) + 1)
    sample = EvidenceSample(correlation, n, values=_unscaled(tables))
    evidence = weigh_evidence(
        sample, _within(Prior.of(p, None, None), tables), options, tables[0].names
    )
    if len(kept := evidence.kept) < 2:
        raise ValueError("the columns are all near-duplicates of one, so there is no network")
    if len(kept) < p:
        pool = Pool.of([_among(each, kept) for each in tables], copula.among(kept), options, rng)
    return pool, evidence


def _correlation(rows: Floats) -> Floats:
    """An outlying row would pass for a link between every pair, and make twins of them all."""
    reined = rows * np.sqrt(reining_weights(rows))[:, None]
    return correlation_of(reined - reined.mean(axis=0))


def _within(prior: Prior, tables: list[Table]) -> Prior:
    return prior.within(stacked([each.values for each in tables], tables[0]))


def _unscaled(tables: list[Table]) -> Floats:
    """Rows in which a total is still the sum of its items, as it is not on each group's own scale.

    With gaps the columns' means are of different rows, and would break that sum too.
    """
    largest = max(tables, key=lambda each: each.n_samples)
    chosen = [largest] if any(each.has_gaps for each in tables) else tables
    median, unit, _ = largest.robust
    groups = [in_units(each.linear_values, median, unit) for each in chosen]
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
        design=table.design and table.design.of_columns(columns),
    )

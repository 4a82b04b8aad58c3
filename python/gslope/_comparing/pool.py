"""The groups' rows side by side, and the evidence that they give together."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .._evidence.sources import restore_copies
from .._evidence.weighing import Evidence, weigh_sample
from .._input.gaps import FEWEST_ROWS
from .._input.prior import Prior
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

    rows: Floats  # group by group
    signs: Floats  # by which each was multiplied
    places: Positions  # of each in the caller's table
    shares: list[Floats] | None  # see Scored
    is_seen: NDArray[np.bool_]  # for each pair, whether every group has it in enough rows

    @classmethod
    def of(cls, tables: list[Table], options: Options, rng: np.random.Generator) -> Self:
        prior, p = _prior(tables), tables[0].n_features
        groups, shares = scored(tables, prior, options, rng)
        rows, places, is_seen = [], [], np.ones((p, p), dtype=np.bool_)
        for table, own in zip(tables, groups, strict=True):
            assert table.places is not None
            is_left = np.ones(len(own), dtype=np.bool_)
            if table.design is not None:
                own, is_left = uncorrelated(own, table.design)
                own *= np.sqrt(is_left.mean())  # back to the size of the other groups' rows
            rows.append(own)
            places.append(table.places[is_left])
            if table.has_gaps:
                is_seen &= table.overlap >= FEWEST_ROWS
        stacked = np.vstack(rows)
        signs = np.ones(len(stacked))
        # Which rows were spent depends on their values, so the rest have a mean. It belongs to
        # their products, and random signs keep it from being centred away.
        if tables[0].design is not None:
            signs = rng.choice((-1.0, 1.0), len(stacked))
        return cls(stacked * signs[:, None], signs, np.concatenate(places), shares, is_seen)


def pooled(
    tables: list[Table], options: Options, rng: np.random.Generator
) -> tuple[Pool, Evidence]:
    """The pool lacks the columns that the evidence has set aside."""
    pool, (n_groups, p) = Pool.of(tables, options, rng), (len(tables), tables[0].n_features)
    # An outlying row would pass for a link between every pair, and make twins of them all.
    rows = pool.rows * np.sqrt(reining_weights(pool.rows))[:, None]
    correlation, n = correlation_of(rows - rows.mean(axis=0)), len(rows) - n_groups
    if options.uses_ranks and pool.shares is not None:
        scores = _stacked([normal_scores(each.values) for each in tables], tables[0])
        seen = Ranks.of("spearman", scores.values).latent_correlation()
        restore_copies(correlation, telling(seen, scores))
    solver = Solver(options, _prior(tables), np.inf)
    sample = Sample(correlation, np.ones(p), np.zeros(p))
    model = CovarianceModel(solver, tables[0].names, n + 1, 1.0, sample)
    evidence = weigh_sample(model, EvidenceSample(correlation, n + 1, values=_unscaled(tables)))
    if len(evidence.kept) < 2:
        raise ValueError("the columns are all near-duplicates of one, so there is no network")
    if len(evidence.kept) < p:
        pool = Pool.of([_among(each, evidence.kept) for each in tables], options, rng)
    return pool, evidence


def _prior(tables: list[Table]) -> Prior:
    whole = _stacked([each.values for each in tables], tables[0])
    return Prior.of(whole.n_features, None, None).within(whole)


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

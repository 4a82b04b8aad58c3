"""Which copula suits a table, or the tables of several groups."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from .._diagnosis import sentences
from .._diagnosis.columns import scorable, with_scores
from .._diagnosis.diagnose import Examined, examine
from .._diagnosis.idle_rows import without_idle_rows
from .._diagnosis.repeats import repeated_rows
from .._evidence.sample import Latent
from .._input.robust import in_robust_units
from .._input.tables import Table, stacked
from .._likelihoods.em.tails import HIGHEST_NU, least_for_ties
from .._likelihoods.margins import latent_scores
from .._likelihoods.ranks import Ranks
from .._likelihoods.suiting import student_regressed
from .._options import Options
from .._support.types import Floats, Positions
from .student import nu_of_ranks, student_fit
from .ties import Obstacle, hidden_shares, levels_of

_AS_GOOD_AS_NORMAL = 50  # degrees of freedom, which add 3% to a correlation's variance
NO_COLUMNS = np.arange(0)


@dataclass(frozen=True)
class Copula:
    columns: Positions  # of which only the ranks count
    drawn: Positions  # those of them whose tied values are drawn
    nu: float  # infinite for normal rows

    def scored(self, table: Table) -> Table:
        """With the latent values that the ranks suggest, and what was adjusted for taken out."""
        if len(columns := scorable(table, self.columns)):
            table = with_scores(table, columns, self.nu)
        if (design := table.design) is None:
            return table
        if len(self.columns) > len(columns) and design.ties is not None and not design.n_factors:
            values, scores = table.values.copy(), latent_scores(design.ties, self.nu)
            values[:, design.tied_columns] = design.regression(scores).residuals(scores)
            table = replace(table.with_values(values), unscored=table.own_values)
        return table if np.isinf(self.nu) else student_regressed(table, design, self.nu)

    def latent(self, table: Table, cells: Floats) -> Latent:
        """`cells` are its scored values, on a scale of about one."""
        are_levels = np.isin(np.arange(table.n_features), self.drawn)
        if table.design is None:  # the observed ranks alone are biased if gaps are not pure chance
            are_levels[self.columns] |= np.isnan(cells[:, self.columns]).any(axis=0)
        covariates = np.empty((len(cells), 0))
        if are_levels.any():
            # Beside levels, the draws hold each column at the latent law's own mean and scale.
            cells = latent_scores(cells, self.nu) if np.isfinite(self.nu) else _standardised(cells)
            levels = Ranks.of("spearman", levels_of(table)[:, are_levels]).levels
            cells[:, are_levels] = np.where(levels < 0, np.nan, levels)
            covariates = _covariates(table)
        return Latent(cells.astype(np.float32, "F"), are_levels, self.nu, covariates)

    def among(self, kept: Positions) -> Self:
        places = (np.flatnonzero(np.isin(kept, each)) for each in (self.columns, self.drawn))
        return replace(self, columns=next(places), drawn=next(places))


class Choice(NamedTuple):
    copula: Copula
    tables: list[Table]  # without the rows that were left out
    hidden: Floats  # of each latent variance, the share that ties hide
    left_out: list[str]  # sentences
    examined: list[Examined]  # as normal rows
    obstacle: Obstacle | None = None  # only if there are ties

    def scoring_ties(self, obstacle: Obstacle | None, options: Options) -> Self:
        """With no draws of them, if there is an obstacle."""
        if obstacle is None or not self.hidden.any():
            return self
        nu = self.copula.nu
        if np.isfinite(nu) and isinstance(options.nu, str):
            nu = max(nu, *map(least_for_ties, self.tables))
        return self._replace(copula=Copula(self.copula.columns, NO_COLUMNS, nu), obstacle=obstacle)


def choose_copula(tables: list[Table], options: Options) -> Choice:
    """By the diagnosis of the fits, where the options leave it open."""
    every, may_rank = np.arange(tables[0].n_features), options.correlation != "pearson"
    as_normal = replace(options, model="gslope")
    distinct = [
        each.without(repeated_rows(each)) if options.counts_rows else each for each in tables
    ]
    left_out = sentences.of_rows_left_out(tables, distinct, sentences.REPEATS)
    examined = [examine(each, as_normal) for each in distinct]
    is_uneven = any(each.rows.effect.size > 1 for each in examined)
    tables = [each.table.without_scores() for each in examined]
    left_out += sentences.of_rows_left_out(distinct, tables, sentences.OUTLYING)
    nu = np.inf
    if options.model == "tslope" or (
        options.model == "auto" and (is_uneven or options.nu != "estimate")
    ):
        as_student = replace(options, model="tslope")
        active = [without_idle_rows(each, as_student, is_quiet=True) for each in tables]
        if np.isfinite(nu := _nu(active, options)):
            left_out += sentences.of_rows_left_out(tables, active, sentences.IDLE)
            tables = active

    hidden = np.max([hidden_shares(each) for each in tables], axis=0) * may_rank
    tied = np.flatnonzero(hidden)
    columns = np.unique(np.concatenate([tied, *(each.columns for each in examined)]))
    if options.uses_ranks or (may_rank and nu < _AS_GOOD_AS_NORMAL):
        columns = every
    elif len(columns):  # beside any levels, so is each column whose gaps could shift its mean
        has_gaps = [np.isnan(each.values).any(axis=0) for each in tables if each.has_gaps]
        columns = np.union1d(columns, np.flatnonzero(np.any(has_gaps, axis=0)))
    return Choice(Copula(columns, tied, nu), tables, hidden, left_out, examined)


def _nu(tables: list[Table], options: Options) -> float:
    if not isinstance(options.nu, str):
        return float(options.nu)
    if tables[0].n_features < 2:
        nu = HIGHEST_NU
    elif options.correlation == "pearson":
        pooled = stacked([in_robust_units(each.values) for each in tables], tables[0])
        nu = student_fit(pooled, options.nu, options).nu
    else:
        nu = min(map(nu_of_ranks, tables))
    return nu if options.model == "tslope" or nu < _AS_GOOD_AS_NORMAL else np.inf


def _standardised(cells: Floats) -> Floats:
    return np.asarray((cells - np.nanmean(cells, axis=0)) / np.nanstd(cells, axis=0))


def _covariates(table: Table) -> Floats:
    """An orthogonal basis of those that are still in its tied columns."""
    if (design := table.design) is None or design.ties is None:
        return np.empty((table.n_samples, 0))
    given = np.hstack((design.groups[:, None] == np.unique(design.groups), design.covariates))
    return np.asarray(linalg.orth(given - given.mean(axis=0), 1e-8) * np.sqrt(table.n_samples))

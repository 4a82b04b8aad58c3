"""Choosing the copula for a table, or for the tables of several groups."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self, cast

import numpy as np
from scipy import special

from .._diagnose import sentences
from .._diagnose.examine import Diagnosis, examine
from .._diagnose.odd_rows import without_repeats
from .._evidence.sources import Latent
from .._models.inliers import without_inliers
from .._models.kinds import model_for
from .._options import Options
from .._results.fit import TslopeFit
from .._solving.solver import Solver
from .._stats.arrays import count_observed, cross, evenly_sampled, sampled_columns
from .._stats.design_effect import ColumnSample
from .._stats.gram import is_wide
from .._stats.moments import standardize
from .._stats.ranks import Ranks, latent_scores, normal_scores
from .._stats.robust import in_robust_units
from .._stats.row_weights import HIGHEST_NU, LOWEST_NU
from .._stats.ties import Obstacle
from .._support.messages import muted
from .._support.types import Floats, Positions
from .._tables.prior import Prior
from .._tables.table import Table, stacked
from .ties import hidden_shares

NO_COLUMNS = np.arange(0)
_AS_GOOD_AS_NORMAL = 50  # So many degrees of freedom add 3% to a correlation's variance.
_COLUMNS_FOR_WEIGHTS = 2000  # These give a row's weight to about 3%.

_NU_GRID = np.geomspace(HIGHEST_NU, LOWEST_NU, 25)
# These probabilities are the grids for integrating over a column's values and over a row's weight.
_VALUE_GRID = special.ndtr(np.linspace(-4.5, 4.5, 91))
_WEIGHT_GRID = special.ndtr(np.linspace(-4, 4, 33))


@dataclass(frozen=True)
class Copula:
    columns: Positions  # the columns of which only the ranks count
    drawn: Positions  # the ranked columns whose tied values are drawn
    nu: float  # infinite for normal rows

    def scored(self, table: Table) -> Table:
        return table.for_copula(self.columns, self.nu)

    def latent(self, table: Table, cells: Floats) -> Latent:
        """`cells` are the table's scored values, on a scale of about one."""
        are_levels = np.isin(np.arange(table.n_features), self.drawn)
        are_levels[table.drawn_by_rank(self.columns)] = True
        covariates = np.empty((len(cells), 0))
        if are_levels.any():
            # If any column has levels, the draws hold all at the latent mean and scale.
            cells = latent_scores(cells, self.nu) if np.isfinite(self.nu) else standardize(cells)
            levels = Ranks.of(table.tied_values[:, are_levels]).levels
            cells[:, are_levels] = np.where(levels < 0, np.nan, levels)
            covariates = table.covariates_of_ties()
        return Latent(cells.astype(np.float32, "F"), are_levels, self.nu, covariates)

    def among(self, kept: Positions) -> Self:
        columns = np.flatnonzero(np.isin(kept, self.columns))
        return replace(self, columns=columns, drawn=np.flatnonzero(np.isin(kept, self.drawn)))


class CopulaChoice(NamedTuple):
    copula: Copula
    tables: list[Table]  # without the rows that were left out
    hidden: Floats  # the share of each latent variance that ties hide
    left_out: list[str]  # sentences on the rows that were left out
    examined: list[Diagnosis]  # the diagnoses under the normal model
    obstacle: Obstacle | None = None  # why the ties are not drawn, if there are any

    def scoring_ties(self, obstacle: Obstacle | None, options: Options) -> Self:
        """If there is an obstacle to drawing tied values, only score them."""
        if obstacle is None or not self.hidden.any():
            return self
        nu = self.copula.nu
        if np.isfinite(nu) and isinstance(options.nu, str):
            nu = max(nu, *(table.least_nu for table in self.tables))
        return self._replace(copula=Copula(self.copula.columns, NO_COLUMNS, nu), obstacle=obstacle)


def choose_copula(originals: list[Table], options: Options) -> CopulaChoice:
    """The diagnosis decides whatever the options leave open."""
    # Drop repeated rows and outliers, as a fit of normal rows would.
    distinct = list(map(without_repeats, originals)) if options.estimates_sample_size else originals
    examined = [examine(table, replace(options, model="gslope")) for table in distinct]
    tables = [group.table.without_scores() for group in examined]
    left_out = sentences.of_rows_left_out(originals, distinct, sentences.REPEATS)
    left_out += sentences.of_rows_left_out(distinct, tables, sentences.OUTLYING)

    # The latent rows are normal, unless they differ in scale or the options ask for Student rows.
    nu = np.inf
    needs_nu = options.nu != "estimate" or any(group.rows.effect.size > 1 for group in examined)
    if options.model == "tslope" or (options.model == "auto" and needs_nu):
        trimmed = [without_inliers(table, options) for table in tables]
        if np.isfinite(nu := _choose_nu(trimmed, options)):
            left_out += sentences.of_rows_left_out(tables, trimmed, sentences.INLIERS)
            tables = trimmed

    # Tied and non-normal columns are modelled by rank. In Student rows, all columns are.
    hidden = np.max([hidden_shares(table) for table in tables], axis=0) * options.may_rank
    tied = np.flatnonzero(hidden)
    ranked = np.unique(np.concatenate([tied, *(group.columns for group in examined)]))
    if options.uses_ranks or (options.may_rank and nu < _AS_GOOD_AS_NORMAL):
        ranked = np.arange(len(hidden))
    elif len(ranked):  # Then also rank each column whose missing values could shift its mean.
        has_missing = [np.isnan(table.values).any(axis=0) for table in tables if table.has_missing]
        ranked = np.union1d(ranked, np.flatnonzero(np.any(has_missing, axis=0)))
    return CopulaChoice(Copula(ranked, tied, nu), tables, hidden, left_out, examined)


def _choose_nu(tables: list[Table], options: Options) -> float:
    if not isinstance(options.nu, str):
        return float(options.nu)
    if tables[0].n_features < 2:
        nu = HIGHEST_NU
    elif not options.may_rank:
        pooled = stacked([in_robust_units(table.values) for table in tables], tables[0])
        nu = student_fit(columns_for_weights(pooled), options.nu, options).nu
    else:
        nu = min(map(_nu_of_ranks, tables))
    return nu if options.model == "tslope" or nu < _AS_GOOD_AS_NORMAL else np.inf


def _nu_of_ranks(table: Table) -> float:
    """The nu under which the squared normal scores would be as correlated as they are.

    Unlike maximum likelihood, this method of moments needs no fit, and holds for tied columns too.
    """
    scores = normal_scores(table.values[:, sampled_columns(*table.values.shape)])
    midpoints = (np.append(0, _VALUE_GRID) + np.append(_VALUE_GRID, 1)) / 2
    ranks = np.outer(midpoints, count_observed(scores)).astype(int)
    quantiles = np.take_along_axis(np.sort(scores, axis=0), ranks, axis=0)
    skewness = np.nanmean(scores * scores * scores, axis=0)
    moments = np.column_stack(((quantiles**2).mean(axis=1), (quantiles * skewness).mean(axis=1)))
    implied = np.maximum.accumulate([_implied_design_effect(nu, moments) for nu in _NU_GRID])
    observed = 1 + table.design_effect_estimates(ColumnSample.of(scores)).size.value
    return float(1 / np.interp(observed, implied, 1 / _NU_GRID))


def _implied_design_effect(nu: float, moments: Floats) -> float:
    """For uncorrelated columns, given each quantile's mean square, and its mean times skewness."""
    root_weights = np.sqrt(special.chdtri(nu, _WEIGHT_GRID) / nu)
    cdf = special.ndtr(np.outer(special.stdtrit(nu, _VALUE_GRID), root_weights))
    squares, skews = cross(moments, np.diff(cdf, axis=0, prepend=0, append=1))
    mean, product, skew = np.average([squares, squares**2, skews**2], 1, np.gradient(_WEIGHT_GRID))
    return float(product / (mean**2 + skew))


def columns_for_weights(table: Table) -> Table:
    """Enough columns to show each row's scale, so that a wide table needs no p x p matrix."""
    n, p = table.values.shape
    if table.has_missing or not is_wide(n, p) or p <= _COLUMNS_FOR_WEIGHTS:
        return table
    return table.of_columns(evenly_sampled(p, _COLUMNS_FOR_WEIGHTS))


def student_fit(table: Table, nu: float | str, options: Options) -> TslopeFit:
    """Fit the default Tslope, for the sake of its row weights or its estimate of nu."""
    options = replace(
        options, model="tslope", nu=nu, correlation="pearson", null="normal", treatment=None
    )
    solver = Solver(options, Prior.of(table.n_features).within(table), np.inf)
    with muted():
        return cast(TslopeFit, model_for(table, solver).default_fit())

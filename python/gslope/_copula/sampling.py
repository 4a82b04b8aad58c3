"""From one table to what the evidence is given, and to the record of how."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import _core
from .._diagnosis import sentences
from .._diagnosis.columns import Shapes, correlated_cells
from .._diagnosis.design_effect import Standardised
from .._diagnosis.diagnose import Examined
from .._diagnosis.rows import Rows, examine_rows
from .._evidence.sample import EvidenceSample
from .._input.robust import in_robust_units
from .._input.tables import Table
from .._likelihoods.model import Scores
from .._likelihoods.overlaps import standardised
from .._options import Options
from .._results.fit import student_worth
from .._results.treatment import Treatment
from .._support.types import Floats, Positions
from . import recording
from .choice import Choice, Copula, choose_copula
from .jackknife import jackknifed, over_stretches, subject_weights
from .noise import allowing_for_depth, noise_of_products, noise_of_rows
from .pilot import allowing_for_bias, first_neighbours
from .student import student_fit
from .subjects import require_subjects, within_subjects
from .ties import DEPTHS, FAILED_DRAWS, copies_among, hidden_in, obstacle_to_draws

_NO_COLUMNS = np.arange(0)


class Sampled(NamedTuple):
    sample: EvidenceSample
    treatment: Treatment
    table: Table  # scored, and without the rows that were left out
    choice: Choice
    without_draws: Callable[[], "Sampled"] | None = None  # unless the caller asked for ranks


def sample_of_table(original: Table, options: Options, may_draw: bool = True) -> Sampled:
    def obstacle_in(table: Table, hidden: Floats) -> str | None:
        return obstacle_to_draws(table, hidden, options.uses_ranks) if may_draw else FAILED_DRAWS

    choice = choose_copula([original], options, obstacle_in)
    copula, (table,), found = choice.copula, choice.tables, _examined(choice, options)
    scored, noise = found.table, noise_of_rows(found, options, bool(len(copula.drawn)))
    is_drawn, hidden = scored.has_gaps or len(copula.drawn) > 0, hidden_in(choice.hidden, table)
    n, variances = noise.n * student_worth(copula.nu, table.n_features), noise.variances
    # Ranks and draws blur a linear relation.
    values = in_robust_units(table.values) if len(copula.columns) or is_drawn else None
    needs_a_graph = hidden.any() or noise.has_changing_links
    if needs_a_graph or not is_drawn:
        cells = _weighted(scored, copula, options)
        sample = EvidenceSample(_correlation(cells), n, values=values)
    neighbours = first_neighbours(sample, table.names) if needs_a_graph else []
    if noise.has_changing_links:
        own = over_stretches(standardised(cells.of(), np.ones(table.n_samples)), neighbours, n)
        variances = np.maximum(own, 1 if variances is None else variances)
    if hidden.any():
        bias = allowing_for_bias(sample.correlation, n, neighbours, hidden)
        if choice.obstacle == DEPTHS:
            bias += allowing_for_depth(table, cells, n)
        own = noise_of_products(cells, sample.correlation) * n / noise.n
        variances = bias + own * (1 if variances is None else variances)
    if is_drawn:
        sample = _to_draw(table, scored.values, copula, noise.n)
    steps = sentences.of_the_table(original, options.nan_policy == "omit")
    treatment = recording.treatment_of(choice, options, steps, noise.steps, noise.n)
    if noise.variances is not None:
        treatment = replace(treatment, _is_needed=True)
    is_open = len(copula.drawn) and not options.uses_ranks
    again = partial(sample_of_table, original, options, False) if is_open else None
    return Sampled(
        sample._replace(variances=variances, values=values), treatment, scored, choice, again
    )


def sample_of_population(original: Table, subjects: Positions, options: Options) -> Sampled:
    """`subjects` has a code for each of the caller's rows."""
    options = replace(options, null="normal")  # the jackknife sees any dependence
    given, columns = original, _NO_COLUMNS
    if original.design is not None:  # its skew is that of all rows' errors, which are scored first
        first = choose_copula([original], replace(options, model="gslope"), _own_cuts)
        given, columns = first.copula.scored(first.tables[0]), first.copula.columns
    population = within_subjects(given, subjects, options)
    choice = choose_copula([population.table], options, _own_cuts)
    copula, (table,) = choice.copula, choice.tables
    scored, codes, p = copula.scored(table), subjects[table.row_places], table.n_features
    count = require_subjects(codes)
    cells = standardised(_weighted(scored, copula, options).of(), np.ones(len(codes)))
    weights = subject_weights(np.nan_to_num(cells), codes)
    cells *= np.sqrt(weights)[:, None]
    correlation = _correlation(Scores(cells, np.zeros(p), np.ones(p)))
    n = len(cells) - count + 1.0
    sample = EvidenceSample(correlation, n)
    if table.has_gaps:
        sample = _to_draw(table, cells, Copula(_NO_COLUMNS, _NO_COLUMNS, np.inf), n)
    if p > 1:
        rough = jackknifed(cells, weights, codes, [])
        neighbours = first_neighbours(
            EvidenceSample(correlation, rough.n, values=population.unscaled), table.names
        )
        n, variances, factors = jackknifed(cells, weights, codes, neighbours)
        # Weights follow the estimate, which the jackknife, holding them fixed, does not see.
        variances /= (population.row_worth * student_worth(copula.nu, p)) ** 2
        variances += allowing_for_bias(correlation, n, neighbours, population.hidden)
        sample = sample._replace(n=n, variances=variances, error_factors=factors)
    sample = sample._replace(values=population.unscaled)
    steps = sentences.of_the_table(original, options.nan_policy == "omit")
    steps += sentences.of_rows_left_out([original], [given], sentences.OUTLYING)
    steps += sentences.of_rows_left_out([given], [population.table], recording.UNPAIRED)
    ranked = replace(copula, columns=np.unique(np.r_[columns, copula.columns, population.ranked]))
    told = choice._replace(copula=ranked, hidden=population.ties)
    treatment = recording.treatment_of(
        told, options, steps, recording.of_subjects(count, n, population.flat_cells), n
    )
    return Sampled(sample, replace(treatment, _is_needed=True, _has_subjects=True), scored, told)


def _own_cuts(table: Table, hidden: Floats) -> str:
    return recording.OWN_CUTS


def _examined(choice: Choice, options: Options) -> Examined:
    """The scored table, whose rows are judged under their weights."""
    copula, (table,), (found,) = choice.copula, choice.tables, choice.examined
    is_as_examined = np.array_equal(copula.columns, found.columns) or not len(copula.columns)
    if np.isinf(copula.nu) and is_as_examined:
        return found
    scored = copula.scored(table)
    law = Options(model="tslope", nu=copula.nu) if np.isfinite(copula.nu) else Options()
    shapes = Shapes.of(cells := correlated_cells(scored, law))
    rows = examine_rows(cells, shapes, scored.design) if options.counts_rows else Rows()
    return Examined(scored, copula.columns, cells, shapes, rows, found.are_normal)


def _weighted(scored: Table, copula: Copula, options: Options) -> Scores:
    if np.isinf(copula.nu):
        return correlated_cells(scored, Options())
    fit = student_fit(replace(scored, kept=None), copula.nu, options)
    return Scores(scored.values, fit.location, fit._scale, fit.weights)


def _correlation(cells: Scores) -> Floats:
    """A missing cell counts as its column's mean."""
    p = len(cells.scale)
    if np.isnan(cells.values.min()):
        cells = Scores(Standardised.of(cells.of()).values, np.zeros(p), np.ones(p))
    correlation = np.empty((p, p), order="F")
    _core.weighted_correlation(*cells, True, correlation)
    return correlation


def _to_draw(table: Table, cells: Floats, copula: Copula, n: float) -> EvidenceSample:
    latent = copula.latent(table, in_robust_units(cells))
    seen = copies_among(table) if latent.are_levels.any() else np.eye(table.n_features)
    return EvidenceSample(seen, n, latent=latent)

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
from .choice import NO_COLUMNS, Choice, Copula, choose_copula
from .jackknife import jackknifed, subject_weights
from .noise import Noise, needs_widening, noise_of_rows, widened
from .pilot import allowing_for_bias, first_neighbours
from .room import require_room_for_table
from .student import student_fit
from .subjects import require_subjects, within_subjects
from .ties import Obstacle, copies_among, obstacle_to_draws


class Sampled(NamedTuple):
    sample: EvidenceSample
    treatment: Treatment
    table: Table  # scored, and without the rows that were left out
    choice: Choice
    without_draws: Callable[[], "Sampled"] | None = None  # unless the caller asked for ranks


def sample_of_table(original: Table, options: Options) -> Sampled:
    choice = choose_copula([original], options)
    obstacle = obstacle_to_draws(choice.tables[0], choice.hidden, options.uses_ranks)

    def sample_given(obstacle: Obstacle | None) -> Sampled:
        return _sampled(original, choice.scoring_ties(obstacle, options), options)

    sampled = sample_given(obstacle)
    if len(sampled.choice.copula.drawn) and not options.uses_ranks:
        return sampled._replace(without_draws=partial(sample_given, Obstacle.FAILED_DRAWS))
    return sampled


def _sampled(original: Table, choice: Choice, options: Options) -> Sampled:
    copula, (table,), found = choice.copula, choice.tables, _examined(choice, options)
    scored, noise = found.table, noise_of_rows(found, options, bool(len(copula.drawn)))
    is_drawn = scored.has_gaps or len(copula.drawn) > 0
    # Ranks and draws blur a linear relation.
    is_blurred = len(copula.columns) or is_drawn or table.linear_values is not table.values
    values = in_robust_units(table.linear_values) if is_blurred else None
    of_scores = partial(_sample_of_scores, scored, values, noise, choice, options)
    if is_drawn:
        variances = of_scores().variances if needs_widening(noise, choice) else noise.variances
        sample = _to_draw(table, scored.values, copula, noise.n)
        sample = sample._replace(variances=variances, values=values)
    else:
        sample = of_scores()
    steps = sentences.of_the_table(original, options.nan_policy == "omit")
    treatment = recording.treatment_of(choice, options, steps, noise.steps, noise.n)
    if noise.variances is not None:
        treatment = replace(treatment, _is_needed=True)
    return Sampled(sample, treatment, scored, choice)


def _sample_of_scores(
    scored: Table, values: Floats | None, noise: Noise, choice: Choice, options: Options
) -> EvidenceSample:
    cells = _weighted(scored, choice.copula, options)
    n = noise.n * student_worth(choice.copula.nu, scored.n_features)
    sample = EvidenceSample(_correlation(cells), n, values=values)
    return sample._replace(variances=widened(noise, choice, cells, sample))


def sample_of_population(original: Table, subjects: Positions, options: Options) -> Sampled:
    """`subjects` has a code for each of the caller's rows."""
    options = replace(options, null="normal")  # the jackknife sees any dependence
    given, columns = original, NO_COLUMNS
    if original.design is not None:  # its skew is that of all rows' errors, which are scored first
        first = choose_copula([original], replace(options, model="gslope"))
        given, columns = first.copula.scored(first.tables[0]), first.copula.columns
    population = within_subjects(given, subjects, options)
    if population.flat_cells and not original.has_gaps:  # so there are draws after all
        require_room_for_table(population.table, options)
    choice = choose_copula([population.table], options).scoring_ties(Obstacle.SUBJECTS, options)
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
        sample = _to_draw(table, cells, Copula(NO_COLUMNS, NO_COLUMNS, np.inf), n)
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
    obstacle = Obstacle.SUBJECTS if population.ties.any() else None
    told = choice._replace(copula=ranked, hidden=population.ties, obstacle=obstacle)
    treatment = recording.treatment_of(
        told, options, steps, recording.of_subjects(count, n, population.flat_cells), n
    )
    return Sampled(sample, replace(treatment, _is_needed=True, _has_subjects=True), scored, told)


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

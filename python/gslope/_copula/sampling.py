"""Preparing one table, or the rows of many subjects, for the evidence, and then weighing it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._diagnose import sentences
from .._diagnose.dependence import RowDependence, examine_rows
from .._diagnose.examine import Diagnosis
from .._evidence.sources import BreakdownError, EvidenceSample
from .._evidence.weighing import Evidence, weigh_evidence
from .._models.kinds import correlated_cells
from .._models.student import weighted_cells
from .._options import Options
from .._results.saved import with_internals
from .._results.treatment import Treatment
from .._stats.arrays import submatrix
from .._stats.evidence_variance import ALL, PairVariances, TieBias
from .._stats.gram import Gram
from .._stats.jackknife import jackknifed, subject_weights
from .._stats.moments import Scaled, mean_and_deviation, standardize, standardize_and_fill
from .._stats.robust import in_robust_units
from .._stats.row_weights import student_efficiency
from .._stats.ties import Obstacle
from .._support.types import Floats, Positions
from .._tables.prior import Prior
from .._tables.table import Table, check_sample_size
from .choice import (
    NO_COLUMNS,
    Copula,
    CopulaChoice,
    choose_copula,
    columns_for_weights,
    student_fit,
)
from .errors import TableErrors, errors_of_table, first_neighbours, widened_variances
from .recording import of_subjects, treatment_of
from .subjects import require_subjects, within_subjects
from .ties import duplicate_correlations, obstacle_to_draws, require_room_for_table


class Sampled(NamedTuple):
    sample: EvidenceSample
    treatment: Treatment
    table: Table  # scored, and without the rows that were left out
    choice: CopulaChoice
    errors: TableErrors | None = None  # unless they come from the differences between subjects
    without_draws: Callable[[], "Sampled"] | None = None  # the fallback, if the draws of ties fail


def evidence_of(sampled: Sampled, prior: Prior, options: Options) -> tuple[Sampled, Evidence]:
    """Use scores if the draws fail, as they do on indicators that exclude each other."""
    names = sampled.table.names
    if sampled.without_draws is not None:
        with suppress(BreakdownError):
            return sampled, weigh_evidence(sampled.sample, prior, options, names, strict=True)
        sampled = sampled.without_draws()
    return sampled, weigh_evidence(sampled.sample, prior, options, names)


def sample_of_table(original: Table, options: Options) -> Sampled:
    """Choose a copula, and draw the tied values where possible. Otherwise only score them."""
    choice = choose_copula([original], options)
    obstacle = obstacle_to_draws(choice.tables[0], choice.hidden, options.uses_ranks)
    sampled = _sample_under(choice, obstacle, original, options)
    if len(sampled.choice.copula.drawn) and not options.uses_ranks:
        fallback = partial(_sample_under, choice, Obstacle.FAILED_DRAWS, original, options)
        return sampled._replace(without_draws=fallback)
    return sampled


def _sample_under(
    choice: CopulaChoice, obstacle: Obstacle | None, original: Table, options: Options
) -> Sampled:
    choice = choice.scoring_ties(obstacle, options)
    examined = _examine_scores(choice, options)
    errors = errors_of_table(examined, options, draws_ties=len(choice.copula.drawn) > 0)
    steps = sentences.of_the_table(original, options.nan_policy == "omit")
    treatment = treatment_of(choice, options, steps, errors.steps, errors.n)
    if errors.variances is not None:
        treatment = with_internals(treatment, is_needed=True)
    sample = _evidence_sample(choice, examined.table, errors, options)
    return Sampled(sample, treatment, examined.table, choice, errors)


def sample_of_rows(
    choice: CopulaChoice, errors: TableErrors, table: Table, columns: Positions, options: Options
) -> EvidenceSample:
    """`table` has some rows and these columns of the one whose copula and errors it keeps."""
    n = check_sample_size(errors.n * table.effective_size / choice.tables[0].effective_size)
    errors = errors._replace(n=n)
    if isinstance(errors.variances, np.ndarray):
        errors = errors._replace(variances=submatrix(errors.variances, columns))
    copula = choice.copula.among(columns)
    choice = choice._replace(copula=copula, tables=[table], hidden=choice.hidden[columns])
    return _evidence_sample(choice, copula.scored(table), errors, options)


def _evidence_sample(
    choice: CopulaChoice, scored: Table, errors: TableErrors, options: Options
) -> EvidenceSample:
    copula, table = choice.copula, choice.tables[0]
    is_drawn = len(copula.drawn) > 0 or scored.has_missing
    is_widened = errors.is_changing or choice.obstacle is not None
    # Ranks and draws blur a linear relation, so it is sought in the values themselves.
    is_blurred = len(copula.columns) or is_drawn or table.linear_values is not table.values
    values = in_robust_units(table.linear_values) if is_blurred else None

    # Correlate the weighted scores. If there are draws, that serves only to widen the variances.
    variances = None if errors.variances is None else PairVariances(errors.variances)
    if is_widened or not is_drawn:
        cells = _weighted(scored, copula.nu, options)
        n = errors.n * student_efficiency(copula.nu, scored.n_features)
        sample = EvidenceSample(_correlation(cells), n, values=values)
        if is_widened:
            variances = widened_variances(errors, choice, cells, sample)
        del cells  # It may be a copy of the table.
    if is_drawn:
        sample = _sample_to_draw(table, scored.values, copula, errors.n)
    return sample._replace(variances=variances, values=values)


def sample_of_population(original: Table, subjects: Positions, options: Options) -> Sampled:
    """`subjects` has a code for each of the caller's rows."""
    # Centre and scale each subject, and choose a copula for the result.
    options = replace(options, null="normal")  # The jackknife sees any dependence.
    given, ranked = original, NO_COLUMNS
    if original.is_adjusted:  # Its skewness is that of all rows' errors, so they are scored first.
        first = choose_copula([original], replace(options, model="gslope"))
        given, ranked = first.copula.scored(first.tables[0]), first.copula.columns
    population = within_subjects(given, subjects, options)
    if population.flat_cells and not original.has_missing:  # There will be draws after all.
        require_room_for_table(population.table, options)
    choice = choose_copula([population.table], options).scoring_ties(Obstacle.SUBJECTS, options)
    copula, table = choice.copula, choice.tables[0]
    scored, p = copula.scored(table), table.n_features

    # Average the subjects' correlations with inverse-variance weights.
    codes = np.unique(subjects[table.row_positions], return_inverse=True)[1]
    n_subjects = require_subjects(codes)
    cells = standardize(_weighted(scored, copula.nu, options).cells())
    weights = subject_weights(np.nan_to_num(cells), codes)
    cells *= np.sqrt(weights)[:, None]
    correlation, n = _correlation(Scaled.of(cells)), len(cells) - n_subjects + 1.0
    sample = EvidenceSample(correlation, n)
    if table.has_missing:
        sample = _sample_to_draw(table, cells, Copula(NO_COLUMNS, NO_COLUMNS, np.inf), n)
    sample = sample._replace(values=population.unscaled)

    # Take each pair's variance from a jackknife over subjects, given the neighbours of a first fit.
    if p > 1:
        rough_n = jackknifed(cells, weights, codes, []).n
        rough = EvidenceSample(correlation, rough_n, values=population.unscaled)
        neighbours = first_neighbours(rough, table.names)
        n, variances, factors = jackknifed(cells, weights, codes, neighbours)
        # The weights follow the estimate, which the jackknife misses by holding them fixed.
        variances /= (population.row_efficiency * student_efficiency(copula.nu, p)) ** 2
        variances += TieBias.of(correlation, n, neighbours, population.hidden).variance(ALL, ALL)
        sample = sample._replace(n=n, variances=PairVariances(variances), error_factors=factors)

    # Record the rows that were left out and the columns that were ranked, at any of these stages.
    steps = sentences.of_the_table(original, options.nan_policy == "omit")
    steps += sentences.of_rows_left_out([original], [given], sentences.OUTLYING)
    steps += sentences.of_rows_left_out([given], [population.table], sentences.UNPAIRED)
    copula = replace(copula, columns=np.unique(np.r_[ranked, copula.columns, population.ranked]))
    obstacle = Obstacle.SUBJECTS if population.ties.any() else None
    choice = choice._replace(copula=copula, hidden=population.ties, obstacle=obstacle)
    last_steps = of_subjects(n_subjects, n, population.flat_cells)
    treatment = treatment_of(choice, options, steps, last_steps, n)
    treatment = with_internals(treatment, is_needed=True, has_subjects=True)
    return Sampled(sample, treatment, scored, choice)


def _examine_scores(choice: CopulaChoice, options: Options) -> Diagnosis:
    """Examine the copula's scores under its row weights, unless the diagnosis already has."""
    copula, examined = choice.copula, choice.examined[0]
    is_as_examined = np.array_equal(copula.columns, examined.columns) or not len(copula.columns)
    if np.isinf(copula.nu) and is_as_examined:
        return examined
    scored = copula.scored(choice.tables[0])
    model = Options(model="tslope", nu=copula.nu) if np.isfinite(copula.nu) else Options()
    cells = correlated_cells(scored, model)
    moments = cells.moments()
    rows = (
        examine_rows(scored, cells, moments) if options.estimates_sample_size else RowDependence()
    )
    return Diagnosis(scored, copula.columns, cells, moments, rows, examined.are_normal)


def _weighted(scored: Table, nu: float, options: Options) -> Scaled:
    if np.isinf(nu):
        return scored.scaled()
    scored = replace(scored, kept=None)
    some = columns_for_weights(scored)
    fit = student_fit(some, nu, options)
    if some is scored:
        return weighted_cells(scored, fit)
    return Scaled(scored.values, *mean_and_deviation(scored.values, fit.weights), fit.weights)


def _correlation(cells: Scaled) -> Gram:
    """A missing cell counts as its column's mean."""
    if np.isnan(cells.values.min()):
        cells = Scaled.of(standardize_and_fill(cells.cells()))
    return Gram.correlating(cells)


def _sample_to_draw(table: Table, cells: Floats, copula: Copula, n: float) -> EvidenceSample:
    latent = copula.latent(table, in_robust_units(cells))
    correlation = (
        duplicate_correlations(table) if latent.are_levels.any() else np.eye(table.n_features)
    )
    return EvidenceSample(Gram(correlation), n, latent=latent)

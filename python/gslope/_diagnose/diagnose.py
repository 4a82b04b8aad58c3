"""Diagnosing and treating a table for a fit, and repeating that treatment on other rows."""

from dataclasses import replace

import numpy as np

from .._input.labels import labels_at
from .._models.inliers import warn_of_inliers
from .._models.kinds import kind_of
from .._options import Options
from .._penalty.sequences import smallest_tail
from .._results.saved import internals, with_internals
from .._results.treatment import Recipe, Treatment, given_null
from .._stats.arrays import FEWEST_ROWS
from .._stats.pair_variance import least_rank_factor
from .._tables.table import Table
from . import sentences
from .examine import Diagnosis, examine
from .odd_rows import outlying_rows, without_repeats
from .sample_size import SamplingVariance, sampling_variance


def diagnose(original: Table, options: Options) -> tuple[Table, Options]:
    """Return the table to fit, and options that hold its treatment in place of "auto"."""
    # Drop any inliers and repeated rows.
    prepared = kind_of(original, options).prepared(original, options)
    if not options.is_diagnosed:
        warn_of_inliers(original, prepared)
    table = distinct = without_repeats(prepared) if options.estimates_sample_size else prepared

    # Drop outliers, score the non-normal columns, and find the pairs' sampling variance.
    resolved, columns, are_normal, variance = options.resolved(), np.arange(0), False, None
    if options.is_diagnosed and original.n_features > 1:
        examined = examine(distinct, options)
        table, columns, are_normal = examined.table, examined.columns, examined.are_normal
        variance = _variance_for_penalty(examined, options) if options.null == "auto" else None
    if variance is not None and variance.rows.effect.total > 1:
        resolved = replace(resolved, n_samples=variance.n)
    n_samples = resolved.effective_size(table.effective_size)
    factors = 1.0 if variance is None else variance.factors

    # Record the steps, in words and as a recipe.
    steps = sentences.of_the_table(original, options.nan_policy == "omit")
    steps += sentences.of_rows_left_out([original], [prepared], sentences.INLIERS)
    steps += sentences.of_rows_left_out([prepared], [distinct], sentences.REPEATS)
    steps += sentences.of_rows_left_out([distinct], [table], sentences.OUTLYING)
    if labels := labels_at(original.names, columns):
        steps.append(sentences.of_scores(labels, original.n_features))
    elif options.correlation == "auto" and not options.is_diagnosed:
        steps.append("A numeric penalty promises no error rate, so the table was not treated.")
    else:
        steps.append(sentences.of_unscored_columns(options, resolved.correlation, are_normal))
    if _keeps_moments_of_all_rows(table, original, options):
        steps.append("The means and variances are still those of all rows.")
    if variance is None:
        steps.append(given_null(resolved.null if options.uses_null else "normal", n_samples))
    else:
        steps += variance.sentences("penalty")
    is_changed = bool(labels) or table.n_samples < original.n_samples or np.any(factors != 1)
    recipe = Recipe(
        columns=tuple(columns.tolist()),
        drops_repeats=distinct is not prepared,
        drops_outlying=table.n_samples < distinct.n_samples,
        nu=options.nu,
        checksum=original.checksum,
        pair_factors=factors,
        is_needed=bool(is_changed or resolved.n_samples != options.n_samples),
    )
    treatment = Treatment(recipe, transformed=labels, n_samples=n_samples, text="\n".join(steps))
    return _scaled_back(table, original, recipe, options), replace(resolved, treatment=treatment)


def treat_again(
    original: Table, options: Options, earlier: Treatment, row_share: float
) -> tuple[Table, Options]:
    """Like `diagnose`, but follows an earlier treatment, on the same rows or on others."""
    recipe = internals(earlier)
    with_earlier_nu = replace(options, nu=recipe.nu or options.nu)
    table = kind_of(original, options).prepared(original, with_earlier_nu)
    if not recipe.is_needed:
        warn_of_inliers(original, table)
    if recipe.drops_repeats:
        table = without_repeats(table)
    columns = table.scorable(np.array(recipe.columns, dtype=np.intp))
    if len(columns) or recipe.drops_outlying:
        table = table.without_rows(outlying_rows(table)).with_scores(columns)
    n_samples = max(round(row_share * table.effective_size, 9), FEWEST_ROWS)
    checksum = original.checksum
    if np.isclose(n_samples, earlier.n_samples) and recipe.checksum in (None, checksum):
        n_samples, treatment = earlier.n_samples, earlier
    else:
        text = f"{earlier.text}\n{sentences.of_reuse(n_samples)}"
        treatment = replace(earlier, n_samples=n_samples, text=text)
        treatment = with_internals(treatment, checksum=checksum)
    options = replace(options, n_samples=n_samples if row_share != 1 else None, treatment=treatment)
    return _scaled_back(table, original, recipe, options), options


def _variance_for_penalty(examined: Diagnosis, options: Options) -> SamplingVariance:
    """Find it at the tail of the largest weight. The ranks of few rows set a floor under it."""
    n, p = examined.table.values.shape
    tail = smallest_tail(str(options.penalty), options.alpha, p, p * (p - 1) // 2)
    variance = sampling_variance(examined, options, tail, allows_for_shape=True)
    if (options.uses_ranks or len(examined.columns) > 1) and (
        floor := least_rank_factor(n, tail)
    ) > 1:
        factors = floor if np.max(variance.factors) < floor else np.maximum(variance.factors, floor)
        return variance._replace(factors=factors, by_shape=True)
    return variance


def _keeps_moments_of_all_rows(table: Table, original: Table, options: Options) -> bool:
    return kind_of(table, options).keeps_moments and table.n_samples < original.n_samples


def _scaled_back(table: Table, original: Table, recipe: Recipe, options: Options) -> Table:
    """Give the changed columns the original's means and variances. This overwrites `table`."""
    is_changed = np.full(table.n_features, _keeps_moments_of_all_rows(table, original, options))
    is_changed[list(recipe.columns)] = True
    if not is_changed.any() or table.values is original.values:
        return table
    original_mean, original_deviation = original.mean_and_deviation()
    mean, deviation = table.mean_and_deviation()
    values, ratio = table.values, np.where(is_changed, original_deviation / deviation, 1)
    values -= mean * is_changed
    values *= ratio
    values += original_mean * is_changed
    return replace(table, values=values, span=table.span * ratio)

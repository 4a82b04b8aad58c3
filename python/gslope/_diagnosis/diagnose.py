"""The diagnosis. It asks of a table whatever the options have not answered, and acts on it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._input.gaps import FEWEST_ROWS
from .._input.tables import Table
from .._likelihoods.model import Scores
from .._likelihoods.suiting import regressed_again
from .._options import Options
from .._penalty.sequences import least_tail
from .._results.treatment import Treatment, given_correlation, given_null
from .._support.types import Floats, Positions
from . import sentences
from .columns import (
    TOLERATED,
    Shapes,
    correlated_cells,
    far_from_normal,
    in_units_of,
    scorable,
    tail_inflation,
    with_scores,
)
from .filtering import within_its_span
from .idle_rows import without_idle_rows
from .outlying import outlying_rows
from .pair_noise import coarseness, pair_noise
from .repeats import repeated_rows
from .rows import Rows, examine_rows

_UNEVEN_ROWS = 1.1  # a design effect of their sizes, from which every column's tails need scores
# A random walk of any length is worth about seven rows.
_FEWEST_EFFECTIVE, _LONG_MEMORY = 15, 5
_SOME_MEMORY = 0.1  # an autocorrelation; without it, such an effect is the noise of a few pairs
_UNIT_ROOT = 20  # the augmented Dickey-Fuller statistic, which is smaller in 95% of random walks


class Examined(NamedTuple):
    table: Table
    columns: Positions  # that are normal scores
    cells: Scores
    shapes: Shapes
    rows: Rows
    are_normal: bool  # whether no column was far from it


def diagnose(original: Table, options: Options) -> tuple[Table, Options]:
    """The table to fit, and options that hold its treatment in place of "auto"."""
    n_rows, p = original.values.shape
    steps = sentences.of_the_table(original, options.nan_policy == "omit")
    table = without_idle_rows(regressed_again(original, options), options)
    steps += sentences.of_rows_left_out([original], [table], sentences.IDLE)
    distinct = table.without(repeated_rows(table)) if options.counts_rows else table
    steps += sentences.of_rows_left_out([table], [distinct], sentences.REPEATS)
    drops_repeats, table, columns = distinct is not table, distinct, np.arange(0)
    noise: float | Floats = 1.0
    resolved, of_null, are_normal = options.resolved(), None, False
    if options.is_diagnosed and p > 1:
        found = examine(distinct, options)
        table, columns, are_normal = found.table, found.columns, found.are_normal
        steps += sentences.of_rows_left_out([distinct], [table], sentences.OUTLYING)
        if options.null == "auto":
            resolved, noise, of_null = _null_model(found, options)
    labels = tuple((original.names or range(p))[each] for each in columns.tolist())
    n_samples = resolved.effective_rows(table.worth)
    if labels:
        steps.append(sentences.of_scores(labels, p))
    elif options.correlation == "auto" and are_normal:
        steps.append(sentences.NORMAL_COLUMNS)
    elif options.correlation == "auto" and not options.is_diagnosed:
        steps.append(sentences.UNTREATED)
    else:
        steps.append(given_correlation(resolved.correlation))
    steps += [sentences.ALL_ROWS] * _takes_margins_of_all_rows(table, original, options)
    steps += of_null or [given_null(resolved.null if options.uses_null else "normal", n_samples)]
    treatment = Treatment(
        transformed=labels,
        n_samples=n_samples,
        text="\n".join(steps),
        _columns=tuple(columns.tolist()),
        _drops_repeats=drops_repeats,
        _drops_outlying=table.n_samples < distinct.n_samples,
        _nu=options.nu,
        _checksum=_checksum(original),
        _noise=noise,
        _is_needed=bool(labels)
        or table.n_samples < n_rows
        or resolved.n_samples != options.n_samples
        or bool(np.any(noise != 1)),
    )
    return _in_units(table, original, treatment, options), replace(resolved, treatment=treatment)


def treat_again(
    original: Table, options: Options, earlier: Treatment, row_share: float
) -> tuple[Table, Options]:
    """As `diagnose`, by the steps of an earlier treatment, on the same rows or on others."""
    first = replace(options, nu=earlier._nu or options.nu)
    # A treatment tells of the rows that it leaves out, so only an untreated fit warns of them.
    table = without_idle_rows(regressed_again(original, first), first, is_quiet=earlier._is_needed)
    if earlier._drops_repeats:
        table = table.without(repeated_rows(table))
    columns = scorable(table, np.array(earlier._columns, dtype=np.intp))
    table = _scored(table, columns, earlier._drops_outlying)
    n_samples, treatment = max(round(row_share * table.worth, 9), FEWEST_ROWS), earlier
    checksum = _checksum(original)
    if np.isclose(n_samples, earlier.n_samples) and earlier._checksum in (None, checksum):
        n_samples = earlier.n_samples
    else:
        text = f"{earlier.text}\n{sentences.of_reuse(n_samples)}"
        treatment = replace(earlier, n_samples=n_samples, text=text, _checksum=checksum)
    options = replace(options, n_samples=n_samples if row_share != 1 else None, treatment=treatment)
    return _in_units(table, original, treatment, options), options


def _checksum(table: Table) -> float:
    with np.errstate(over="ignore"):
        first = np.nansum(np.abs(table.values[:, 0] / table.span[0]))
    return float(first + (np.isnan(table.values).sum() if table.has_gaps else 0))


def examine(table: Table, options: Options) -> Examined:
    (n, p), may_score = table.values.shape, options.correlation == "auto"
    cells = correlated_cells(table, options)
    shapes, scored = Shapes.of(cells), table
    far = np.arange(0) if options.uses_ranks or p < 2 else far_from_normal(shapes, n, usual_tail(p))
    columns = scorable(table, far) if may_score else np.arange(0)
    seeks_outlying = len(far) > 0 and (may_score or options.counts_rows)
    while True:
        if len(columns) or seeks_outlying:
            cells = correlated_cells(scored := _scored(table, columns, seeks_outlying), options)
            shapes = Shapes.of(cells)
        rows, every = examine_rows(cells, shapes, scored.design), scorable(table, np.arange(p))
        if not may_score or rows.effect.size <= _UNEVEN_ROWS or len(columns) == len(every):
            return Examined(scored, columns, cells, shapes, rows, not len(far))
        columns = every


def usual_tail(p: int) -> float:
    """What is treated does not depend on the penalty, so it is judged by the default one."""
    return Options.alpha / (p * (p - 1) / 2)


def _scored(table: Table, columns: Positions, seeks_outlying: bool) -> Table:
    if len(columns) or seeks_outlying:
        table = table.without(outlying_rows(table))
    return with_scores(table, columns) if len(columns) else table


def _takes_margins_of_all_rows(table: Table, original: Table, options: Options) -> bool:
    """The Student model's own estimates stand, and ranks have no units."""
    is_plain = options.model == "gslope" and not options.uses_ranks
    return is_plain and table.n_samples < original.n_samples


def _in_units(table: Table, original: Table, treatment: Treatment, options: Options) -> Table:
    columns = np.array(treatment._columns, dtype=np.intp)
    if _takes_margins_of_all_rows(table, original, options):
        columns = np.arange(table.n_features)
    is_own = table.values is not original.values
    return in_units_of(table, original, columns) if len(columns) and is_own else table


def effective_rows(found: Examined) -> float:
    """Refuses a table whose memory is too long to be measured."""
    table, rows, shapes, n_rows = found.table, found.rows, found.shapes, found.table.n_samples
    if rows.effect.total == 1:
        return table.worth
    n_samples = rows.effect.worth_of(table.worth)
    memory = np.median(shapes.autocorrelation)
    is_a_walk = n_rows * (1 - memory) * (1 + rows.smoothness) < _UNIT_ROOT * (1 - rows.smoothness)
    is_long = rows.effect.serial > _LONG_MEMORY and memory > _SOME_MEMORY
    if is_long and (is_a_walk or n_samples < _FEWEST_EFFECTIVE):
        raise ValueError(
            "each row depends on the earlier ones for most of the table's length, as with prices "
            f"or running totals, so its {n_rows:,} rows are worth only about {n_samples:.0f} and "
            "no error rate can be kept. Take differences, which for prices are the log returns. If "
            "the rows are sorted by group, use adjust(X, covariates=groups) with the groups as "
            "text; if their order means nothing, shuffle them"
        )
    return within_its_span(table.own_values, n_samples) if rows.smoothness else n_samples


def _null_model(found: Examined, options: Options) -> tuple[Options, float | Floats, list[str]]:
    """Options with the effective sample size, the pairs' noise beyond it, and both in words."""
    table, resolved = found.table, options.resolved()
    rows, (n_rows, p) = found.rows if options.counts_rows else Rows(), table.values.shape
    if rows.effect.total > 1:
        resolved = replace(resolved, n_samples=effective_rows(found))
    n_samples = resolved.effective_rows(table.worth)
    if options.counts_rows:
        steps = list(sentences.of_rows(rows, table.worth, n_samples))
    else:
        steps = [given_null("normal", n_samples)]
    by_shape = tail_inflation(found.shapes, n_rows, usual_tail(p), n_samples / n_rows) > TOLERATED
    tail = least_tail(str(options.penalty), options.alpha, p, p * (p - 1) // 2)
    noise: float | Floats = 1.0
    if by_shape or rows.columns_differ:
        size = rows.effect.size if rows.columns_differ else None
        noise = pair_noise(found.cells, found.shapes, n_samples, tail, by_shape=by_shape, size=size)
    if (options.uses_ranks or len(found.columns) > 1) and (least := coarseness(n_rows, tail)) > 1:
        by_shape = True
        noise = least if np.max(noise) < least else np.maximum(noise, least)
    if by_shape or rows.columns_differ:
        steps.append(sentences.of_noise("penalty", noise, by_shape, rows.columns_differ))
    return resolved, noise, steps

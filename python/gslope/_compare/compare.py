"""`compare`, which tests whether the networks of groups differ, and where."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._adjust.table import AdjustedTable
from .._copula.choice import choose_copula
from .._copula.recording import treatment_of
from .._copula.ties import has_ties
from .._diagnose.sentences import of_the_table
from .._input.groups import read_labelled
from .._input.labels import labels_at
from .._options import Options
from .._results.comparison import Comparison, ComparisonInternals
from .._results.discovery import discovered
from .._stats.arrays import submatrix
from .._stats.multiple_testing import bayesian_q_values, benjamini_hochberg
from .._support.checks import check_count, check_flag, check_rate
from .._support.memory import require_memory
from .._support.messages import progress_bar
from .._support.threads import one_thread, thread_count
from .._support.types import Floats, Positions, Seed, TableLike
from .._tables.table import Table
from .blocks import serial_blocks, subject_blocks
from .diagnostics import warn_about_permutations
from .estimates import group_estimates, node_strengths
from .groups import split_groups, without_factors
from .permutation_tests import Permuter, core_pairs, preliminary_count
from .pool import Pool, count_completed_tables, pooled_evidence

# The p x p matrices in memory: for the evidence and the tests, for each thread, and for each group.
_MATRICES, _THREAD_MATRICES, _GROUP_MATRICES = 20, 10, 8
# The copies of the table in memory: for the diagnosis and the scores, for each completed table, and
# for the products of each subject's rows in one table.
_COPIES, _COMPLETED_COPIES, _SUBJECT_COPIES = 9, 4, 4
_MOST_PERMUTATIONS = 10**6  # the core's sums are exact up to here


def compare(
    X: TableLike,
    groups: Any,
    *,
    fdr: float = 0.05,
    subjects: Any = None,
    n_permutations: int = 999,
    random_state: Seed = 0,
    model: str = "auto",
    correlation: str = "auto",
    nu: float | str = "estimate",
    nan_policy: str = "keep",
    progress: bool = False,
) -> Comparison:
    """Test whether groups of rows have different networks, in which edges, and in their strength.

    A difference in means or scales alone is no difference. The null distribution comes from
    permuting the labels. Finding no difference does not show that there is none.

    The groups are diagnosed as in `discover`, so that ratings, skew and outlying rows need no
    option, and rows that depend on each other move in blocks. `treatment` says what was done.

    Parameters
    ----------
    X : array, data frame, adjusted table, or another kind of table
        One row for each observation and one column for each variable. Never changed.
    groups : a label for each row, or the name of a column of X
        Two or more groups, of at least ten rows each. If the rows of both X and the labels are
        labelled, they are matched by that.
    fdr : float
        The expected share of pairs that do not differ, among those that are said to.
    subjects : like `groups`, optional
        Marks rows that belong together, such as one person's scan or visits. They are permuted as
        one. A subject who is in several groups has those labels swapped.
    n_permutations : int
        No p-value is below 1 / (n_permutations + 1).
    random_state : int, Generator or None
        For the permutations, and for the draws of missing and tied values.
    model : {"auto", "gslope", "tslope"}
        Whether the latent rows are normal, or Student with `nu` as in `tslope`.
    correlation : {"auto", "pearson", "spearman", "kendall"}
        Which columns count only by their ranks in each group: those that are skewed or tied, none,
        or all. A difference in their shapes, such as a floor in one group's ratings, is ignored.
    nan_policy : {"keep", "omit", "raise"}
        "keep" draws the missing values, which must be missing at random.
    progress : bool
        Show progress bars.
    """
    options = Options.from_arguments(locals(), null="auto" if subjects is None else "normal")
    check_flag("progress", progress)
    if model == "gslope":
        options.warn_if_given("with model='gslope'", "nu")
        options = replace(options, nu=Options.nu)
    fdr = check_rate("fdr", fdr)
    count = check_count("n_permutations", n_permutations, least=1)
    if count > _MOST_PERMUTATIONS:
        raise ValueError(f"n_permutations must be at most {_MOST_PERMUTATIONS:,}, not {count:,}")
    has_subjects = subjects is not None
    given = {"groups": groups} | ({"subjects": subjects} if has_subjects else {})
    matrix, labellings = read_labelled(X, **given)
    require_memory(_COPIES * matrix.values.nbytes, f"a comparison of {len(matrix.values):,} rows")
    rng, threads = np.random.default_rng(random_state), thread_count()

    # Our threads call BLAS side by side, and its own would make the rounding depend on their count.
    with one_thread():
        whole, tables = split_groups(matrix, labellings["groups"], options.nan_policy)
        # The groups are taken in the order of their first rows, so that their names have no effect.
        by_appearance = np.argsort([table.row_positions[0] for table in tables])
        tables = [tables[group] for group in by_appearance]
        _require_room(tables, options, threads, has_subjects)
        if isinstance(X, AdjustedTable):
            tables = without_factors(tables, X, rng, progress)
        choice = choose_copula(tables, options)
        obstacles = (table.obstacle_to_draws() for table in choice.tables)
        choice = choice.scoring_ties(next(filter(None, obstacles), None), options)
        pool = Pool.of(choice.tables, choice.copula, options, rng)
        if has_subjects:
            blocks = subject_blocks(pool, labellings["subjects"].codes_by_appearance)
        else:
            blocks = serial_blocks(pool, choice.examined)
        evidence = pooled_evidence(pool, blocks.row_share, options)
        edges = evidence.pairs.matrix("probability")
        if len(kept := evidence.kept) < whole.n_features:
            tables = [table.of_columns(kept) for table in pool.tables]
            pool = Pool.of(tables, pool.copula.among(kept), options, rng)
        warn_about_permutations(pool, blocks, has_subjects, count, fdr)

        total = 2 * count + preliminary_count(count)
        with progress_bar(progress, "permutations", "in this run", total) as advance:
            permuter = Permuter(pool, blocks, rng, threads, advance)
            probability = submatrix(edges, kept)
            global_test = permuter.global_test(probability, pool.is_observed, count)
            # Draws that ignore a large difference would spread it to the neighbouring pairs.
            if pool.observed_shares is not None and global_test.clearly_differs.any():
                del permuter  # this frees its copy of the completed tables
                pool = Pool.of(pool.tables, pool.copula, options, rng, global_test.clearly_differs)
                permuter = Permuter(pool, blocks, rng, threads, advance)
            q_values = bayesian_q_values(1 - evidence.pairs.listed.probability)
            signs = np.sign(discovered(evidence.pairs, q_values, fdr).to_dense())
            tests = permuter.local_tests(global_test, submatrix(signs, kept), count)

    steps = of_the_table(whole, nan_policy == "omit")
    n_samples = blocks.row_share * sum(table.effective_size for table in choice.tables)
    treatment = treatment_of(choice, options, steps, blocks.steps, n_samples)
    estimate, error, difference_error = group_estimates(tests, pool, blocks.variance_ratio)
    by_label = by_appearance.argsort()
    as_matrices = partial(_as_matrices, kept=kept, p=whole.n_features)
    node_p_values, node_q_values = _node_tests(tests.node_p_values, kept, whole.n_features)
    strengths = np.zeros((len(tables), whole.n_features))
    strengths[:, kept] = node_strengths(tests, estimate, len(kept))[by_label]
    strength_tests = _node_tests(tests.strength_p_values[:-1], kept, whole.n_features)
    of_two = as_matrices(difference_error, fill=1, diagonal=0) if len(tables) == 2 else None
    return Comparison(
        ComparisonInternals(of_two, edges, strengths, strength_tests),
        groups=labellings["groups"].labels,
        group_sizes=tuple(choice.tables[group].n_samples for group in by_label),
        feature_names=whole.names,
        fdr=fdr,
        n_permutations=count,
        p_value=global_test.p_value,
        strength_p_value=float(tests.strength_p_values[-1]),
        q_values=as_matrices(tests.q_values, fill=1, diagonal=1),
        estimate=as_matrices(estimate[by_label], fill=0, diagonal=1),
        standard_error=as_matrices(error[by_label], fill=1, diagonal=0),
        node_p_values=node_p_values,
        node_q_values=node_q_values,
        converged=evidence.converged,
        twins=tuple(labels_at(whole.names, columns) for columns in evidence.twins),
        treatment=treatment,
    )


def _require_room(tables: list[Table], options: Options, threads: int, has_subjects: bool) -> None:
    n, p = sum(table.n_samples for table in tables), tables[0].n_features
    matrices = _MATRICES + _THREAD_MATRICES * threads + _GROUP_MATRICES * len(tables)
    copies = _COPIES + _SUBJECT_COPIES * has_subjects
    if any(table.has_missing or (options.may_rank and has_ties(table)) for table in tables):
        completed = count_completed_tables(n, p)
        matrices += completed
        copies += completed * (_COMPLETED_COPIES + _SUBJECT_COPIES * has_subjects)
    remedy = "use fewer rows or variables" + ", or fewer threads" * (threads > 1)
    require_memory(8 * p * (matrices * p + copies * n), f"a comparison of {p:,} variables", remedy)


def _node_tests(p_values: Floats, kept: Positions, p: int) -> Floats:
    """A row of p-values and one of q-values, which are one for the nodes that were not kept."""
    tests = np.ones((2, p))
    tests[:, kept] = p_values, benjamini_hochberg(p_values)
    return tests


def _as_matrices(vectors: Floats, kept: Positions, p: int, fill: float, diagonal: float) -> Floats:
    """Turn vectors over the pairs of `kept` into p x p matrices, with `fill` for other pairs."""
    rows, cols = (kept[ends] for ends in core_pairs(len(kept)))
    matrices = np.full((*vectors.shape[:-1], p, p), fill, dtype=np.float64)
    matrices[..., rows, cols] = matrices[..., cols, rows] = vectors
    matrices[..., np.arange(p), np.arange(p)] = diagonal
    return matrices

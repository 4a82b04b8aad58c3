"""`bootstrap`, which repeats a fit or a discovery on resamples of its table."""

import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from .._input.groups import read_labelled
from .._input.labels import require_same_columns
from .._results.bootstrap import STABLE_SHARE, Bootstrap, BootstrapInternals
from .._results.call import Call
from .._results.discovery import Discovery
from .._results.fit import Fit
from .._results.network import node_labels, partial_correlations
from .._results.saved import internals, with_internals
from .._select.resampling import Resampler
from .._stats.centrality import centralities
from .._stats.sparse import SparseSymmetric
from .._support.checks import check_count, check_flag
from .._support.messages import muted
from .._support.types import Floats, Positions, Seed, TableLike
from .._tables.reading import read_table
from .._tables.table import Table
from .estimators import DiscoveryEstimator, FitEstimator
from .plan import Plan
from .summaries import Spread, spread_of
from .units import Units


def bootstrap(
    result: Fit | Discovery,
    X: TableLike,
    *,
    n_resamples: int = 1000,
    subjects: Any = None,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    progress: bool = False,
) -> Bootstrap:
    """Find how stable a network's edges are, and the measures of its nodes.

    Each resample is estimated with the options and the treatment of `result`. Its rows are drawn
    with replacement. But repeated rows pass for edges in a discovery, an adaptive fit, or a fit of
    under five rows for each column. These take a random half of the rows, which varies as much, and
    lower its threshold to keep as many edges as `result`. Dependent rows are drawn in blocks.

    Parameters
    ----------
    result : Fit or Discovery
        A fit from a path or from `select` keeps its multiple of the penalty.
    X : array, data frame, or another kind of table
        The table that gave `result`. Never changed.
    n_resamples : int
        As many subsamples are estimated besides, for the coefficients of stability. Those come out
        too high with fewer than about 200.
    subjects : a label for each row, or the name of a column of X, optional
        Marks rows that belong together, which are drawn as one. By default, those of `discover`.
    n_jobs : int, optional
        Resamples to run at once, through joblib and on one thread each.
    random_state : int, Generator or None
        With a seed the result repeats, whatever `n_jobs` is.
    progress : bool
        Show progress bars.
    """
    call, count = _call_of(result), check_count("n_resamples", n_resamples, least=2)
    resampler = Resampler(n_jobs, check_flag("progress", progress))
    seed = int(np.random.default_rng(random_state).integers(2**63))
    with muted():  # the result's own call has given these warnings
        original, codes = _read_same_table(result, call, X, subjects)
        estimator: FitEstimator | DiscoveryEstimator
        if isinstance(result, Fit):
            estimator = FitEstimator.of(result, call, original)
        else:
            estimator = DiscoveryEstimator.of(result, call, original)
        units = Units.of(estimator.table, codes)
    graph = partial_correlations(result)
    measures = centralities(graph)
    whole = np.array(list(measures.values()))
    plan = Plan(estimator, units, count, seed)
    spread = spread_of(plan.resamples(resampler, len(graph.values)), whole.shape)
    mean, low, stable = plan.case_dropping(resampler, whole)
    resampler.warn_of_failures()

    text = f"{result.treatment}\n{plan.text}"
    rows, cols, inclusion, values = _edge_table(graph, spread)
    details = BootstrapInternals(
        measures=tuple(measures),
        whole=whole,
        lower=spread.lower,
        upper=spread.upper,
        mean_excess=spread.mean_excess,
        excess_variance=spread.excess_variance * len(units) / (len(units) - 1),
        freedom=min(spread.n_resamples, len(units)) - 1,
        dropped_shares=plan.shares,
        mean_correlation=mean,
        low_correlation=low,
        is_stable=np.logical_and.accumulate(stable >= STABLE_SHARE, axis=1),
        rows=rows,
        cols=cols,
        inclusion=inclusion,
        partial_correlation=values,
    )
    return Bootstrap(
        details,
        feature_names=result.feature_names,
        n_resamples=count,
        failures=tuple(resampler.failures),
        treatment=with_internals(replace(result.treatment, text=text), is_needed=True),
    )


def _edge_table(graph: SparseSymmetric, spread: Spread) -> tuple[Any, Any, Floats, Floats]:
    pairs = (abs(graph.pairs()) + spread.inclusion.pairs()).tocoo()
    rows, cols = pairs.row.astype(np.int32), pairs.col.astype(np.int32)
    return rows, cols, spread.inclusion.at(rows, cols), graph.at(rows, cols)


def _call_of(result: object) -> Call:
    if not isinstance(result, Fit | Discovery):
        raise TypeError(
            f"result must be a fit or a discovery, not {type(result).__name__}; of a selection "
            "pass its fit, and of an estimator its fit_"
        )
    call: Call | None = internals(cast(Any, result)).call
    if call is not None:
        if len(node_labels(result)) < 2:
            raise ValueError("this result has only one variable, and so no network to resample")
        return call
    if isinstance(result, Fit) and internals(result.treatment).is_of_copula:
        raise ValueError("this fit's graph comes from discover; pass the discovery itself")
    raise ValueError(
        "this result cannot be repeated on resamples: it was made from a covariance matrix, or "
        "refitted on other rows or with another nan_policy, or saved by a version before 0.4; "
        "estimate it again from X"
    )


def _read_same_table(
    result: Fit | Discovery, call: Call, X: TableLike, subjects: Any
) -> tuple[Table, Positions | None]:
    """The table, and the code of each row's subject."""
    codes, subjects = call.subjects, call.subject_column if subjects is None else subjects
    if subjects is not None:
        X, labellings = read_labelled(X, subjects=subjects)
        codes = labellings["subjects"].codes_by_appearance
        if call.subjects is not None and not np.array_equal(codes, call.subjects):
            raise ValueError("subjects are not those that discover was given; leave them out")
    table, p = read_table(X, call.options["nan_policy"]), len(node_labels(result))
    if table.n_features != p:
        raise ValueError(
            f"X has {table.n_features} variables but the result has {p}; pass its own table"
        )
    require_same_columns(table.labels, result.feature_names, p)
    is_adjusted = internals(result if isinstance(result, Fit) else result.fit).is_adjusted
    checksum = internals(result.treatment).checksum or math.nan
    if table.is_adjusted != is_adjusted or not math.isclose(table.checksum, checksum, rel_tol=1e-6):
        kind = "adjusted table" if is_adjusted else "table"
        raise ValueError(
            f"X is not the {kind} that gave this result; pass the same values, in the same order"
        )
    return table, codes

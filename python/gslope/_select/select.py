"""`select`, which chooses the penalty from the data, and the resamples that it draws."""

from typing import Any

import numpy as np

from .._fit.setup import treated_table
from .._options import Options
from .._results.path import PenaltyPath, Selection
from .._stats.arrays import FEWEST_ROWS
from .._support.checks import check_choice, check_count, check_keywords, check_number, check_rate
from .._support.messages import warn, warn_if_given
from .._support.types import Floats, Positions, TableLike
from .._tables.table import Table
from .path import check_grid, gslope_path, tslope_path
from .resampling import EdgeCodes, Resampler, has_small_batches
from .search import Search, edge_shares

_SUBSAMPLE_SHARE = 0.8  # this is enough rows to resemble the whole table, and yet to differ
_STARS_ROWS = 10  # times sqrt(n), as in R's huge, so that subsamples of long tables still vary


def select(
    X: TableLike,
    *,
    criterion: str = "ebic",
    model: str = "gslope",
    gamma: float = 0.5,
    n_folds: int = 5,
    max_instability: float = 0.05,
    n_subsamples: int = 20,
    subsample: float | None = None,
    random_state: int | np.random.Generator | None = None,
    n_jobs: int | None = None,
    progress: bool = False,
    **options: Any,
) -> Selection:
    """Choose a multiple of the penalty from the data. This gives up the error control of `alpha`.

    Unless you pass `multipliers`, the path ends once the score is clearly worsening.

    Parameters
    ----------
    criterion : {"ebic", "cv", "stars"}
        The lowest extended BIC; the lowest negative log-likelihood of held-out rows; or the
        smallest penalty at which the graph is stable between subsamples, before noise enters.
    model : {"gslope", "tslope"}
    gamma : float
        For "ebic": each edge costs log n + 4 gamma log p.
    n_folds : int
        For "cv".
    max_instability : float
        For "stars": the chance, averaged over pairs, that two subsamples disagree about an edge.
    n_subsamples : int
        For "stars", and for the result's `stability`. With another criterion, 0 skips that.
    subsample : float, optional
        The share of rows in each. By default 0.8, and for "stars" at most 10 sqrt(n) rows.
    random_state : int or Generator, optional
        With a seed the result repeats, whatever `n_jobs` is. It also seeds a null model.
    n_jobs : int, optional
        Resamples to run at once, through joblib and on one thread each.
    **options
        For `gslope_path` or `tslope_path`, such as `multipliers`, `penalty` or `nan_policy`.
    """
    stars = check_choice("criterion", criterion, ("ebic", "cv", "stars")) == "stars"
    gamma = 0.0 if gamma == 0 else check_number("gamma", gamma, above=0)
    check_number("max_instability", max_instability, above=0, below=0.5)
    check_count("n_subsamples", n_subsamples, least=2 if stars else 0)
    reason = f"with criterion={criterion!r}"
    if criterion != "cv":
        warn_if_given(reason, n_folds=(n_folds, 5))
    if criterion != "ebic":
        warn_if_given(reason, gamma=(gamma, 0.5))
    if criterion != "stars":
        warn_if_given(reason, max_instability=(max_instability, 0.05))
    if not n_subsamples:
        warn_if_given("with n_subsamples=0", subsample=(subsample, None))
    seed = 0 if random_state is None else random_state  # of a null model, as in any other fit
    check_keywords("select", options, tslope_path if model == "tslope" else gslope_path, model)
    options = {"correlation": "auto", "null": "auto"} | options
    check_choice("model", model, ("gslope", "tslope"))
    checked = Options.from_arguments(options, model=model, progress=progress, random_state=seed)
    grid = check_grid(options.get("multipliers"), options.get("n_points", 50))
    table, checked = treated_table(X, checked)
    rng = np.random.default_rng(random_state)
    subsamples = _draw_subsamples(rng, table, n_subsamples, subsample, stars)
    folds = _draw_folds(rng, table, n_folds) if criterion == "cv" else []

    search = Search(table, checked, grid, Resampler(n_jobs, progress))
    if criterion == "ebic":
        path, scores, index, graphs = search.by_ebic(gamma)
    elif criterion == "cv":
        path, scores, index, graphs = search.by_cv(folds)
    else:
        path, scores, index, graphs = search.by_stars(subsamples, max_instability)
    graphs = graphs or search.graphs_at(index, subsamples)

    search.resampler.warn_of_failures()
    _warn_if_at_end_of_grid(path, index)
    return Selection(
        fit=path[index],
        index=index,
        criterion=criterion,
        path=path,
        scores=scores,
        stability=_stability(graphs, table.n_features) if graphs else None,
        failures=tuple(search.resampler.failures),
    )


def _draw_subsamples(
    rng: np.random.Generator, table: Table, count: int, share: float | None, stars: bool
) -> list[Positions]:
    n = table.n_samples
    if share is None:
        share = min(_SUBSAMPLE_SHARE, _STARS_ROWS / n**0.5) if stars else _SUBSAMPLE_SHARE
    size = int(n * check_rate("subsample", share))
    if count and size < FEWEST_ROWS:
        raise ValueError(
            f"subsamples of {size} rows are too small; raise subsample, add rows, or unless the "
            "criterion is 'stars' pass n_subsamples=0"
        )
    if has_small_batches(table, size):
        return [np.sort(_permuted_by_batch(table, rng)[:size]) for _ in range(count)]
    return [np.sort(rng.choice(n, size, replace=False)) for _ in range(count)]


def _draw_folds(rng: np.random.Generator, table: Table, count: int) -> list[Positions]:
    n = table.n_samples
    if check_count("n_folds", count, least=2) > n:
        raise ValueError(f"n_folds must be at most the {n} rows, not {count}")
    order = _permuted_by_batch(table, rng) if has_small_batches(table, n) else rng.permutation(n)
    return np.array_split(order, count)


def _permuted_by_batch(table: Table, rng: np.random.Generator) -> Positions:
    return rng.permutation(table.batches.max() + 1)[table.batches].argsort(kind="stable")


def _stability(graphs: list[EdgeCodes], p: int) -> Floats:
    codes, shares = edge_shares(graphs)
    stability, (rows, cols) = np.zeros((p, p)), np.divmod(codes, p)
    stability[rows, cols] = stability[cols, rows] = shares
    return stability


def _warn_if_at_end_of_grid(path: PenaltyPath, index: int) -> None:
    if len(path) == 1 or 0 < index < len(path) - 1:
        return
    if path[index].n_edges == 0 and index == 0:
        advice = "where the graph is empty: this criterion finds no edge worth keeping"
    else:
        direction = "smaller" if index else "larger"
        advice = f"so a better one may lie beyond; pass {direction} multipliers"
    warn(f"the best multiplier, {path.multipliers[index]:.3g}, is on the grid's edge, {advice}")

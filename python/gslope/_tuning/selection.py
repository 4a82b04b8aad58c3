"""Choosing the penalty from the data."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._input.conversion import NamedMatrix
from .._input.tables import FEWEST_ROWS, read_table
from .._results.path import PenaltyPath, Selection
from .._support.checks import check_choice, check_count, check_number
from .._support.diagnostics import warn
from .._support.types import Floats, TableLike
from .criteria import EdgeCodes, Trial, edge_shares, extended_bic, instability, normal_scores
from .path import gslope_path, tslope_path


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

    Parameters
    ----------
    criterion : {"ebic", "cv", "stars"}
        The lowest extended BIC; the lowest negative log-likelihood of held-out rows; or the
        smallest penalty down to which the graph stays stable between subsamples.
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
        With a seed the result repeats, whatever `n_jobs` is.
    n_jobs : int, optional
        Resamples to run at once, through joblib and on one thread each.
    **options
        For `gslope_path` or `tslope_path`, such as `multipliers`, `penalty` or `nan_policy`.
    """
    from .resampling import Resampler

    stars = check_choice("criterion", criterion, ("ebic", "cv", "stars")) == "stars"
    student = check_choice("model", model, ("gslope", "tslope")) == "tslope"
    gamma = 0.0 if gamma == 0 else check_number("gamma", gamma, above=0)
    check_number("max_instability", max_instability, above=0, below=0.5)
    check_count("n_subsamples", n_subsamples, least=2 if stars else 0)
    table = read_table(X, options.get("nan_policy", "raise"))
    n, p = table.values.shape
    rng = np.random.default_rng(random_state)
    subsamples = _draw_subsamples(rng, n, n_subsamples, subsample, stars)
    folds = _draw_folds(rng, n, n_folds) if criterion == "cv" else []

    trace = tslope_path if student else gslope_path
    path = trace(NamedMatrix(table.values, table.names), progress=progress, **options)
    ranked = options.get("correlation", "pearson") != "pearson"
    scored = normal_scores(table.values) if ranked else table.values
    shared = options | {"penalty": path[0].lambdas / path.multipliers[0]}
    shared.pop("multipliers", None)
    trial = Trial(trace, shared, path.multipliers, table.values, table.names, scored)
    resampler = Resampler(n_jobs, progress)

    if criterion == "ebic":
        scores = extended_bic(path, scored, gamma)
    elif criterion == "cv":
        scores = np.mean(resampler.run("fold", trial.held_out_loss, folds, fewest=1), axis=0)
    else:
        paths = resampler.run("subsample", trial.edges, subsamples, fewest=2)
        scores = np.array([instability(list(graphs), p) for graphs in zip(*paths, strict=True)])
    if stars:
        index = max(int((np.maximum.accumulate(scores) <= max_instability).sum()) - 1, 0)
        graphs = [edges[index] for edges in paths]
    else:
        index = int(scores.argmin())
        chosen = replace(trial, multipliers=path.multipliers[[index]])
        graphs = [edges[0] for edges in resampler.run("subsample", chosen.edges, subsamples)]

    resampler.report()
    _warn_if_on_edge(path, index)
    return Selection(
        fit=path[index],
        index=index,
        criterion=criterion,
        path=path,
        scores=scores,
        stability=_stability(graphs, p) if graphs else None,
        failures=tuple(resampler.failures),
    )


def _draw_subsamples(
    rng: np.random.Generator, n: int, count: int, share: float | None, stars: bool
) -> list[Any]:
    if share is None:
        share = min(0.8, 10 / n**0.5) if stars else 0.8
    size = int(n * check_number("subsample", share, above=0, below=1))
    if count and size < FEWEST_ROWS:
        raise ValueError(f"subsamples of {size} rows are too small; raise subsample or add rows")
    return [np.sort(rng.choice(n, size, replace=False)) for _ in range(count)]


def _draw_folds(rng: np.random.Generator, n: int, count: int) -> list[Any]:
    if check_count("n_folds", count, least=2) > n:
        raise ValueError(f"n_folds must be at most the {n} rows, not {count}")
    return np.array_split(rng.permutation(n), count)


def _stability(graphs: list[EdgeCodes], p: int) -> Floats:
    codes, shares = edge_shares(graphs)
    stability, (rows, cols) = np.zeros((p, p)), np.divmod(codes, p)
    stability[rows, cols] = stability[cols, rows] = shares
    return stability


def _warn_if_on_edge(path: PenaltyPath, index: int) -> None:
    if len(path) == 1 or 0 < index < len(path) - 1:
        return
    if path[index].n_edges == 0 and index == 0:
        advice = "where the graph is empty: this criterion finds no edge worth keeping"
    else:
        advice = (
            f"so a better one may lie beyond; pass {'smaller' if index else 'larger'} multipliers"
        )
    warn(f"the best multiplier, {path.multipliers[index]:.3g}, is on the grid's edge, {advice}")

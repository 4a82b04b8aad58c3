"""How many hidden factors a table has. Each costs p numbers, so it must save more than p edges."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._input.design import Design
from .._input.gaps import FEWEST_ROWS
from .._support.diagnostics import progress_bar, warn
from .._support.types import Floats
from .edges import count_correlations, count_edges
from .factors import FORGIVING_ROWS, FactorModel, Factors

_MANY_COLUMNS = 700  # from here on fits are slow, and each edge hardly moves a factor
_SAMPLED, _TRIED = 200, 400  # columns, whose correlations are counted and whose graph is fitted
_STEPS = 4  # of factor analysis; more change no edge worth mentioning
# With fewer columns than these, simulated false discovery rates are twice their aim or more.
_FEWEST_COLUMNS, _COLUMNS_A_FACTOR = 35, 5
_DENSE = 0.25  # of all pairs; a graph with more is hardly simpler than a factor


def find_factors(
    residuals: Floats, design: Design, count: int | None, progress: bool
) -> tuple[Floats, Floats]:
    """Scores of variance one, and loadings in the table's units. With no count, one is found."""
    n, p = residuals.shape
    if count == 0:
        return np.empty((n, 0)), np.empty((p, 0))
    with progress_bar(progress, "adjust", "factors") as advance:
        model, edges = FactorModel.of(residuals, design, advance), 0
        if count is None and p < _MANY_COLUMNS:
            found, edges = _counted_by_fits(model)
        else:
            found = _solved(model, _counted_by_correlations(model) if count is None else count)
    k = found.loadings.shape[1]
    _warn_if_columns_are_few(p, k, edges)
    scores = model.scores(found, residuals, design)
    deviations = np.sqrt(np.mean(scores**2, axis=0))
    deviations = np.where(found.loadings.sum(axis=0) < 0, -1, 1) * np.where(
        deviations, deviations, 1
    )
    return scores / deviations, found.loadings * deviations * model.unit[:, None]


def _solved(model: FactorModel, k: int) -> Factors:
    if not k:
        return model.without_factors
    is_wide = len(model.unit) >= max(_MANY_COLUMNS, model.worth)
    found = model.apart_from_edges(k, model.without_factors, _STEPS)
    return found if is_wide else model.beside_edges(found)[0]


def _counted_by_fits(model: FactorModel) -> tuple[Factors, int]:
    """Plain factor analysis counts too many if anything, so the rounds go down from its count.

    Also gives the number of edges that remain.
    """
    p = len(model.unit)

    def first_count(most_rows: float) -> int:
        return _cheapest(model, lambda values, rows: count_edges(values, min(rows, most_rows)))

    most = max(map(first_count, {min(FORGIVING_ROWS * p, model.worth), model.worth}))
    best = _with_edges(model, most)
    for k in reversed(range(most)):
        if (fewer := _with_edges(model, k))[1] > best[1] + p:
            break
        best = fewer
    return best


def _with_edges(model: FactorModel, k: int) -> tuple[Factors, int]:
    if not k:
        return model.without_factors, count_edges(model.without_factors.remainder, model.worth)
    return model.beside_edges(model.apart_from_edges(k, model.without_factors, _STEPS))


def _counted_by_correlations(model: FactorModel) -> int:
    p = len(model.unit)
    shuffled = np.random.default_rng(0).permutation(p)
    # A strong chain makes many correlations from few edges, so fits must first find some factor.
    if not _cheapest(model.among(shuffled[:_TRIED]), count_edges):
        return 0
    return _cheapest(model, partial(count_correlations, sampled=shuffled[:_SAMPLED]))


def _cheapest(model: FactorModel, count: Callable[[Floats, float], float]) -> int:
    """The number of factors whose loadings and edges are together fewest."""
    p, found = len(model.unit), model.without_factors
    costs = [count(found.remainder, model.worth)]
    # Factors that left less than half of the rows or columns would be most of the table.
    for k in range(1, int(min(p, model.worth - FEWEST_ROWS)) // 2 + 1):
        if k * p >= min(costs):
            break
        found = model.apart_from_edges(k, found, 1)
        costs.append(count(found.remainder, model.worth - k) + k * p)
    return int(np.argmin(costs))


def _warn_if_columns_are_few(p: int, k: int, edges: int) -> None:
    """`edges` are those that a count has left."""
    fewest = _FEWEST_COLUMNS + _COLUMNS_A_FACTOR * k
    if k and p < fewest:
        cause = f"tell {k} factor(s) from edges, which takes about {fewest}"
    elif edges > _DENSE * p * (p - 1) / 2:
        cause = f"tell factors from edges in a graph as dense as theirs ({k} found)"
    else:
        return
    warn(
        f"{p} columns are too few to {cause}. True edges may be lost, and false ones exceed their "
        "error rate; use more columns, or measured covariates in place of factors"
    )

"""How many hidden factors a table has. Each costs p numbers, so it must save more than p edges."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._input.design import Design
from .._input.gaps import FEWEST_ROWS
from .._support.diagnostics import progress_bar, warn
from .._support.types import Floats
from .edges import count_correlations, count_edges, count_edges_given_hub
from .factors import FORGIVING_ROWS, FactorModel, Factors

_MANY_COLUMNS = 700  # from here on fits are slow, and each edge hardly moves a factor
_SAMPLED, _TRIED = 200, 400  # columns, whose correlations are counted and whose graph is fitted
_ERRORS = 2  # standard errors of a sampled count, within which two costs are alike
# With fewer columns than these, simulated false discovery rates are twice their aim or more.
_FEWEST_COLUMNS, _COLUMNS_A_FACTOR = 35, 5
_DENSE = 0.25  # of all pairs; a graph with more is hardly simpler than a factor
# With fewer rows a column, or more edges a column to spare, true factors would pass for hubs.
_ROWS_FOR_HUBS, _HUB_SLACK = 5, 0.1


class _Candidate(NamedTuple):
    factors: Factors
    edges: int


def find_factors(
    residuals: Floats, design: Design, count: int | None, progress: bool
) -> tuple[Floats, Floats, Floats]:
    """Scores of variance one, loadings in the table's units, and what turns a row into its scores.

    With no count, one is found.
    """
    n, p = residuals.shape
    if count == 0:
        return np.empty((n, 0)), np.empty((p, 0)), np.empty((p, 0))
    with progress_bar(progress, "adjust", "factors") as advance:
        model, edges = FactorModel.of(residuals, design, advance), 0
        if count is None and p < _MANY_COLUMNS:
            found, edges = _counted_by_fits(model)
        else:
            found = _solved(model, _counted_by_correlations(model) if count is None else count)
    if model.explains_all(found):
        raise ValueError(
            f"{found.loadings.shape[1]} factor(s) explain X entirely, so nothing is left to fit. "
            "If it was rebuilt from principal components, use the table from before"
        )
    _warn_if_columns_are_few(p, found.loadings.shape[1], edges)
    scores = model.scores(found, residuals, design)
    signs = np.where(found.loadings.sum(axis=0) < 0, -1, 1)
    sizes = signs * np.maximum(scores.std(axis=0), np.finfo(float).tiny)
    units = sizes * model.unit[:, None]
    return scores / sizes, found.loadings * units, found.scoring / units


def _solved(model: FactorModel, k: int) -> Factors:
    if not k:
        return model.without_factors
    is_wide = len(model.unit) >= max(_MANY_COLUMNS, model.worth)
    found = model.apart_from_edges(k, model.without_factors)
    return found if is_wide else model.beside_edges(found)[0]


def _counted_by_fits(model: FactorModel) -> _Candidate:
    """Plain factor analysis counts too many if anything, so the rounds go down from its count."""
    forgiving, most = FORGIVING_ROWS * len(model.unit), _cheapest(model, count_edges)
    if model.worth > forgiving:  # its errors may then make every graph look dense
        most = max(most, _cheapest(model, lambda values, _: count_edges(values, forgiving)))
    best = _candidate(model, most)
    for k in reversed(range(most)):
        if not _does_as_well(fewer := _candidate(model, k), best, model.worth - k):
            break
        best = fewer
    return best


def _candidate(model: FactorModel, k: int) -> _Candidate:
    none = model.without_factors
    if not k:
        return _Candidate(none, count_edges(none.remainder, model.worth))
    return _Candidate(*model.beside_edges(model.apart_from_edges(k, none)))


def _does_as_well(fewer: _Candidate, more: _Candidate, rows: float) -> bool:
    """A hub brings many indirect edges, which a factor would save. So must the hub itself."""
    p = len(more.factors.loadings)
    if fewer.edges <= more.edges + p:
        return True
    if rows < _ROWS_FOR_HUBS * p:
        return False
    return count_edges_given_hub(fewer.factors.remainder, rows) <= more.edges + _HUB_SLACK * p


def _counted_by_correlations(model: FactorModel) -> int:
    p = len(model.unit)
    shuffled = np.random.default_rng(0).permutation(p)
    # A strong chain makes many correlations from few edges, so fits must first find some factor.
    if not _cheapest(model.among(shuffled[:_TRIED]), count_edges):
        return 0
    errors = []

    def count(values: Floats, rows: float) -> float:
        passing, error = count_correlations(values, rows, shuffled[:_SAMPLED])
        errors.append(error)
        return passing

    # Of the counts that the sample cannot tell apart, the largest leaves by far the quickest fit.
    costs = _costs(model, count)
    return int(np.flatnonzero(costs <= costs.min() + _ERRORS * errors[costs.argmin()]).max())


def _cheapest(model: FactorModel, count: Callable[[Floats, float], float]) -> int:
    return int(_costs(model, count).argmin())


def _costs(model: FactorModel, count: Callable[[Floats, float], float]) -> Floats:
    """The loadings and edges with no factor, one, and so on while more could still be cheaper."""
    p, found = len(model.unit), model.without_factors
    costs = [count(found.remainder, model.worth)]
    # Factors that left less than half of the rows or columns would be most of the table.
    for k in range(1, int(min(p, model.worth - FEWEST_ROWS)) // 2 + 1):
        if k * p >= min(costs):
            break
        found = model.apart_from_edges(k, found)
        costs.append(count(found.remainder, model.worth - k) + k * p)
    return np.array(costs, dtype=np.float64)


def _warn_if_columns_are_few(p: int, k: int, edges: int) -> None:
    """`edges` are those that a count has left."""
    fewest = _FEWEST_COLUMNS + _COLUMNS_A_FACTOR * k
    if k and p < fewest:
        cause = f"{p} columns are too few to tell {k} factor(s) from edges; that takes {fewest}"
    elif edges > _DENSE * p * (p - 1) / 2:
        cause = (
            f"with {k} factor(s) out the graph is still dense, and {p} columns are too few to tell "
            "more factors from its edges"
        )
    else:
        return
    warn(
        f"{cause}. True edges may be lost, and false ones exceed their error rate; use more "
        "columns, or measured covariates in place of factors"
    )

"""`discover` beside columns that copy others, or add them up, with more or less noise."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gslope import discover, metrics, simulate

from .runner import Row, markdown, run, with_error

LENGTH, SOURCES = 30, [2, 8, 14, 20, 26]
GRID = {"added": ("copies", "total"), "n": (500, 5000), "noise": (0.3, 0.2, 0.1, 0.03, 0.01, 0.001)}


def beside_a_chain(rng: np.random.Generator, added: str, n: int, noise: float) -> Iterator[Row]:
    distance = np.abs(np.subtract.outer(np.arange(LENGTH), np.arange(LENGTH)))
    chain = simulate.sample(0.5**distance, n, random_state=rng)
    extra = chain[:, SOURCES] if added == "copies" else chain[:, SOURCES].sum(axis=1, keepdims=True)
    X = np.column_stack((chain, extra + noise * rng.standard_normal(extra.shape)))
    graph = np.pad(distance == 1, (0, extra.shape[1]))
    graph[SOURCES, np.arange(LENGTH, X.shape[1])] = True
    if added == "total":  # given it, its items depend on each other
        graph[np.ix_(SOURCES, SOURCES)] = ~np.eye(len(SOURCES), dtype=bool)
    found = discover(X)
    yield {
        "FDR": metrics.fdr(found.fit, graph | graph.T),
        "power": metrics.power(found.fit.adjacency[:LENGTH, :LENGTH], distance == 1),
        "unconverged": not found.converged,
    }


def report(repeats: int, jobs: int) -> Iterator[str]:
    results = run(beside_a_chain, GRID, max(repeats // 2, 2), jobs)
    groups = results.groupby(list(GRID), sort=False)
    cells: pd.Series = with_error(groups["FDR"]) + groups["power"].mean().map(" ({:.2f})".format)
    yield (
        "The FDR of discover by the noise of the added columns, and its power on the chain. "
        f"{results.unconverged.sum()} of {len(results)} did not converge."
    )
    yield markdown(cells.unstack()[list(GRID["noise"])])

"""`discover` on a large sparse graph, with draws, and beside BDgraph."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from gslope import discover, metrics, simulate

from . import workloads
from .peers import has_r_package, run_r
from .targets import Target, cholesky_seconds
from .timing import timed

_BDGRAPH = """
a <- commandArgs(TRUE); v <- as.numeric(a[-1]); suppressMessages(library(BDgraph)); set.seed(1)
X <- scale(matrix(readBin(a[1], "double", v[1] * v[2]), v[1]))
seconds <- system.time(fit <- bdgraph.mpl(X, iter = v[3], cores = 1))[["elapsed"]]
writeBin(c(seconds, as.numeric(fit$p_links)), a[1])
"""


def sparse_graph(p: int) -> Iterator[Target]:
    seconds, found = timed(partial(discover, workloads.random_graph(500, p)))
    ratio = seconds / cholesky_seconds(p) if found.converged else None
    yield Target(f"discover, random graph, p = {p} ({seconds:.2g} s): / Cholesky", ratio, most=50)


def with_draws(name: str, X: np.ndarray) -> Iterator[Target]:
    """Whole, with one seed on one thread and another on two."""
    runs = []
    for threads in (1, 2):
        call = partial(discover, X, random_state=threads)
        with threadpool_limits(threads):
            runs.append(timed(call))
    (alone, one), (together, other) = runs
    costs = f"{one.n_iter} in {alone:.2g} s, {other.n_iter} in {together:.2g} s"
    title = f"discover with draws, {name} ({costs})"
    agreement = metrics.f1_score(one.fit, other.fit) if one.converged and other.converged else None
    yield Target(f"{title}: F1 between seeds", agreement, least=0.95)
    gain = (alone / one.n_iter) / (together / other.n_iter)
    yield Target(f"{title}: a draw on one thread / on two", gain, least=1.3)


def beside_bdgraph(p: int, repeats: int) -> str:
    if not has_r_package("BDgraph"):
        return "Skipped BDgraph: not installed."
    rows: dict[str, list[tuple[float, float, float]]] = {"discover": [], "BDgraph": []}
    for seed in range(repeats):
        graph = simulate.graph(("cluster", "random")[seed % 2], p, random_state=seed)
        X = simulate.sample(simulate.covariance(graph), 250, random_state=seed)
        seconds, found = timed(partial(discover, X))
        answers = {"discover": (seconds, found.fit), "BDgraph": _bdgraph(X)}
        for name, (seconds, edges) in answers.items():
            rows[name].append((seconds, metrics.f1_score(edges, graph), metrics.fdr(edges, graph)))
    lines = [f"| n = 250, p = {p}, means of {repeats} | seconds | F1 | FDR |", "|---|---|---|---|"]
    lines += [
        "| {} | {:.2g} | {:.2f} | {:.2f} |".format(n, *np.mean(r, 0)) for n, r in rows.items()
    ]
    return "\n".join(lines)


def _bdgraph(X: np.ndarray) -> tuple[float, np.ndarray]:
    """Its pseudo-likelihood sampler at its default 5000 steps, and the edges above one half."""
    numbers = run_r(_BDGRAPH, X, 5000)
    links = numbers[1:].reshape(X.shape[1], -1)
    return numbers[0], np.maximum(links, links.T) > 0.5

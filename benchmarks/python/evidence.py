"""`discover` on wide tables, with draws, and beside BDgraph."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from gslope import adjust, discover, metrics, simulate

from . import workloads
from .peers import has_r_package, run_r
from .processes import Cost, Runner, costs
from .targets import Target, gram_seconds
from .timing import timed

ALL_PAIRS = "97310b5"  # the last commit whose evidence had a site for every pair

_BDGRAPH = """
a <- commandArgs(TRUE); v <- as.numeric(a[-1]); suppressMessages(library(BDgraph)); set.seed(1)
X <- scale(matrix(readBin(a[1], "double", v[1] * v[2]), v[1]))
seconds <- system.time(fit <- bdgraph.mpl(X, iter = v[3], cores = 1))[["elapsed"]]
writeBin(c(seconds, as.numeric(fit$p_links)), a[1])
"""


def genome(name: str, X: np.ndarray) -> Iterator[Target]:
    adjusted = adjust(X, n_factors="auto")
    yield from _time_and_memory(f"discover, {name} adjusted", adjusted, adjusted.values, 100)


def wide_graph(n: int, p: int) -> Iterator[Target]:
    X, precision = workloads.with_random_graph(n, p)
    yield from _time_and_memory(title := f"discover, random graph, {n} x {p}", X, X, 80)
    found, true = discover(X).fit.to_sparse(), sparse.triu(precision, 1)
    count, hits = found.nnz // 2, found.multiply(true).count_nonzero()
    fdr = 1 - hits / count
    scores = f"power {hits / true.count_nonzero():.3f}, error {np.sqrt(fdr * hits) / count:.4f}"
    yield Target(f"{title}: FDR of {count} edges ({scores})", fdr, most=0.055)


def beside_all_pairs(name: str, X: object, earlier: Path, least: float) -> Iterator[Target]:
    new, old = costs("discover", X, Runner(), Runner(earlier), is_treated=True)
    both = ", ".join(f"{_times(c)}, {c.peak / 1e9:.2f} GB, {c.edges} edges" for c in (old, new))
    yield Target(f"all pairs / a list, {name} ({both})", old.seconds / new.seconds, least=least)


def _times(cost: Cost) -> str:
    return f"{cost.seconds:.3g} to {cost.slowest:.3g} s"


def _time_and_memory(name: str, X: object, values: np.ndarray, most: float) -> Iterator[Target]:
    one, two = costs("discover", X, Runner(), Runner(threads=2), is_treated=True)
    title, gram = f"{name}, {one.edges} edges", gram_seconds(values)
    yield Target(f"{title} ({_times(one)}): / Gram of {gram:.3g} s", one.seconds / gram, most=most)
    yield Target(f"{title}: GB", max(one.peak, two.peak) / 1e9, most=1)
    yield Target(f"{title}: one thread / two ({_times(two)})", one.seconds / two.seconds, least=1.6)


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

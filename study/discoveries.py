"""`discover` and adaptive Gslope, on the suite of truths and on real tables."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial, update_wrapper
from pathlib import Path

import numpy as np
import pandas as pd

from gslope import Discovery, discover, metrics, prune, simulate

from . import suite
from .runner import AS_NORMAL, Row, Truth, markdown, paper_gslope, run, with_error

SIZES = (50, 250, 1000)
WIDE = 2000  # columns
REAL = {"bfi": 25, "msq": 75, "sp500_returns": 100}  # and how many of their columns


def kullback_leibler(precision: np.ndarray, sigma: np.ndarray) -> float:
    product = precision @ sigma
    return float(np.trace(product) - np.linalg.slogdet(product)[1] - len(sigma)) / 2


def coverage(found: Discovery, truth: Truth) -> Row:
    precision = np.linalg.inv(truth.sigma)
    partial = -precision / np.sqrt(np.outer(precision.diagonal(), precision.diagonal()))
    covered = np.abs(found.estimate - partial) <= 1.96 * found.standard_error
    groups = {"all pairs": ~np.eye(len(partial), dtype=bool), "true edges": truth.adjacency}
    groups["discoveries"] = found.q_values <= found.fdr
    return {
        name: covered[pairs].mean() if pairs.any() else np.nan for name, pairs in groups.items()
    }


def on_the_suite(data: Path, rng: np.random.Generator, truth: str, n: int) -> Iterator[Row]:
    known = suite.draw(truth, data, rng)
    X = simulate.sample(known.sigma, n, random_state=rng)
    plain, found = paper_gslope(X), discover(X)
    fits = {"gslope": plain, "discover": found.fit, "adaptive": paper_gslope(X, adaptive=True)}
    with suppress(ValueError):  # too few rows to test or refit its graph
        fits["prune"] = prune(plain, X)
    loss = kullback_leibler(plain.precision, known.sigma)
    extra = coverage(found, known) | {
        "unconverged": not found.converged,
        "twins": bool(found.twins),
    }
    extra["at a fifth"] = metrics.fdr(found.q_values <= found.fdr / 5, known.adjacency)
    for method, fit in fits.items():
        ratio = kullback_leibler(fit.precision, known.sigma) / loss
        scores = known.score(fit.precision) | {"method": method, "log loss": np.log(ratio)}
        yield scores | (extra if method == "discover" else {})


def _table(data: Path, name: str) -> np.ndarray:
    """Complete rows, without the columns that many lack."""
    frame = pd.read_csv(data / f"{name}.csv").iloc[:, : REAL[name]]
    return frame.loc[:, frame.notna().mean() > 0.9].dropna().to_numpy()


def beyond_the_suite(data: Path, rng: np.random.Generator, case: str) -> Iterator[Row]:
    kind, n = case.partition(",")[0], int(case.rpartition(" ")[2])
    if kind == "independent":
        known = Truth.of_precision(np.eye(int(case.split()[3].rstrip(","))))
    elif kind.startswith("Gslope fit of"):
        known = Truth.of_precision(paper_gslope(_table(data, kind.split()[-1])).precision)
    else:
        name = str(rng.choice(suite.DRAWN))
        known = suite.draw(name, data, rng, 500 if kind == "p = 500" else 100)
    distribution = "t" if kind == "t(4) rows" else "normal"
    X = simulate.sample(known.sigma, n, distribution=distribution, random_state=rng)
    graph = discover(X).q_values <= 0.05
    yield {
        "FDR": metrics.fdr(graph, known.adjacency),
        "power": metrics.power(graph, known.adjacency),
    }


def on_wide_tables(_: Path, rng: np.random.Generator, truth: str, n: int) -> Iterator[Row]:
    """So wide that only some pairs are listed."""
    graph = simulate.graph(truth, WIDE, random_state=rng)
    fit = discover(simulate.sample(simulate.covariance(graph), n, random_state=rng)).fit
    yield {"FDR": metrics.fdr(fit, graph), "power": metrics.power(fit, graph)}


def sign_changes(data: Path, rng: np.random.Generator, table: str) -> Iterator[Row]:
    rows = rng.permutation(_table(data, table))
    X, others = rows[:300], -np.linalg.inv(np.corrcoef(rows[300:].T))
    plain = paper_gslope(X)
    fits = {"gslope": plain, "prune": prune(plain, X), "discover": discover(X).fit}
    fits["discover, untreated"] = discover(X, **AS_NORMAL).fit
    for method, fit in (fits | {"adaptive": paper_gslope(X, adaptive=True)}).items():
        changed = (fit.partial_correlation * others < 0)[fit.adjacency]
        yield {"method": method, "edges": fit.n_edges, "changed": changed.mean()}


def report(repeats: int, jobs: int, data: Path) -> Iterator[str]:
    def repeat(trial: Callable[..., Iterator[Row]], grid: Row, count: int) -> pd.DataFrame:
        return run(update_wrapper(partial(trial, data), trial), grid, max(count, 2), jobs)

    truths = suite.available(data)
    # With few rows there are few discoveries, and so their error rate needs more repeats.
    results = pd.concat(
        repeat(on_the_suite, {"truth": truths, "n": [n]}, repeats // (2 if n == 50 else 8))
        for n in SIZES
    )
    groups = results.groupby(["n", "method"], sort=False)
    by_truth = results.groupby(["n", "method", "truth"], sort=False)["FDR"].mean()
    columns = {
        "F1": with_error(groups["F1"]),
        "FDR": with_error(groups["FDR"]),
        "highest FDR of a truth": by_truth.groupby(["n", "method"]).max().map("{:.2f}".format),
        "loss / `gslope`'s": np.exp(groups["log loss"].mean()).map("{:.2f}".format),
    }
    yield f"Means over {len(truths)} truths. The loss is Kullback-Leibler, as a geometric mean."
    yield markdown(pd.DataFrame(columns).loc[columns["F1"].index])
    found = results[results.method == "discover"]
    yield "The FDR of discover for each truth, and with the fewest rows at a fifth of the rate."
    rates = with_error(found.groupby(["truth", "n"], sort=False)["FDR"]).unstack()
    rates["50, at 0.01"] = with_error(found[found.n == 50].groupby("truth")["at a fifth"])
    yield markdown(rates)
    if len(merged := found[found.twins.astype(bool)]):
        yield "The runs that set twins aside."
        groups = merged.groupby(["truth", "n"])["FDR"]
        yield markdown(pd.DataFrame({"runs": groups.count(), "FDR": with_error(groups)}))
    yield f"Coverage of 95% intervals. {found.unconverged.sum()} of {len(found)} did not converge."
    covered = ("all pairs", "true edges", "discoveries")
    yield markdown(pd.DataFrame({name: with_error(found.groupby("n")[name]) for name in covered}))

    tables = [name for name in REAL if (data / f"{name}.csv").exists()]
    cases = {
        ("independent, p = 10, n = 50", "independent, p = 50, n = 250"): 3 * repeats,
        tuple(f"t(4) rows, n = {n}" for n in SIZES): repeats // 2,
        ("p = 500, n = 200",): repeats // 10,
        tuple(f"Gslope fit of {name}, n = {n}" for name in tables for n in SIZES[1:]): repeats
        // 10,
    }
    others = pd.concat(repeat(beyond_the_suite, {"case": c}, k) for c, k in cases.items() if c)
    groups = others.groupby("case", sort=False)
    yield "discover on other truths. On independent columns the FDR is the chance of any discovery."
    yield markdown(pd.DataFrame({score: with_error(groups[score]) for score in ("FDR", "power")}))
    grid = {"truth": ["random", "cluster", "hub", "scale-free"], "n": [250, 1000]}
    groups = repeat(on_wide_tables, grid, repeats // 10).groupby(["truth", "n"], sort=False)
    yield f"discover on {WIDE} columns."
    yield markdown(pd.DataFrame({score: with_error(groups[score]) for score in ("FDR", "power")}))
    if tables:
        groups = repeat(sign_changes, {"table": tables}, repeats // 10).groupby(["table", "method"])
        edges = groups["edges"].mean().map("{:.0f} edges, ".format)
        yield "Fitted to 300 rows: the share of edges whose sign changes on the other rows."
        yield markdown((edges + with_error(groups["changed"])).unstack())

"""`discover` on time series, and the warning that neighbouring rows resemble each other."""

import warnings
from collections.abc import Iterator
from functools import partial, update_wrapper
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg, signal, stats

from gslope import discover, gslope, simulate

from . import suite, untidy
from .discoveries import coverage
from .latent import FIVE, RANKS, SIZES, P
from .runner import Row, markdown, run, with_error
from .untidy import PHASE, Case


def remembering(X: np.ndarray, rng: np.random.Generator, memory: float = 0.6) -> np.ndarray:
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], X, axis=0)


def remembering_unevenly(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each of independent columns. Filters that differ would change the network of others."""
    return np.transpose([remembering(x, rng, rng.uniform(0, 0.9)) for x in X.T])


def haemodynamic(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A response that peaks after 5 s and undershoots after 15, scanned every 2 s."""
    seconds = np.arange(0, 32, 2)
    response = stats.gamma.pdf(seconds, 6) - stats.gamma.pdf(seconds, 16) / 6
    return signal.lfilter(response, [1], X, axis=0)


def in_groups(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return X + 0.5 * rng.standard_normal((5, X.shape[1]))[np.arange(len(X)) * 5 // len(X)]


SERIES = {
    "AR(1) of 0.6": Case(remembering),
    "AR(1) from 0 to 0.9": Case(remembering_unevenly),
    "simulated fMRI": Case(haemodynamic),
    "band-passed": Case(untidy.band_passed),
    "AR(1) of 0.6, t(4)": Case(remembering, {"model": "tslope"}, distribution="t"),
    "AR(1) of 0.6, five levels": Case(lambda X, rng: FIVE(remembering(X, rng), rng), RANKS),
    "independent rows": Case(untidy.as_drawn),
}
ORDERS = {
    "independent": untidy.as_drawn,
    "independent, sorted by a column": lambda X, rng: X[X[:, 0].argsort()],
    "AR(1) of 0.2": partial(remembering, memory=0.2),
    "AR(1) of 0.4": partial(remembering, memory=0.4),
    "AR(1) of 0.6": remembering,
    "sorted into five groups": in_groups,
}


def in_series(
    data: Path, rng: np.random.Generator, table: str, truth: str, n: int
) -> Iterator[Row]:
    known, case = suite.draw(truth, data, rng, P), SERIES[table]
    if case.spoil is remembering_unevenly:
        X = case.draw(np.eye(P), n, rng) @ linalg.sqrtm(known.sigma).real
    else:
        X = case.draw(known.sigma, n, rng)
    found = discover(X, **PHASE, **case.options)
    ignored = known.score(discover(X, **case.options).fit.precision)
    scores = known.score(found.fit.precision) | coverage(found, known)
    yield scores | {f"{name} without `null`": ignored[name] for name in ("F1", "FDR")}


def warned(rng: np.random.Generator, rows: str, n: int) -> Iterator[Row]:
    """Two strong chains of ten, since correlated columns have noisier autocorrelations."""
    graph = np.kron(np.eye(2), simulate.graph("band", 10)) > 0
    X = ORDERS[rows](simulate.sample(simulate.covariance(graph), n, random_state=rng), rng)
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = gslope(X, penalty="holm", alpha=untidy.ALPHA)
    is_warned = any("neighbouring rows" in str(each.message) for each in caught)
    yield {"warned": is_warned, "FWER": fit.adjacency[:10, 10:].any()}


def report(repeats: int, jobs: int, data: Path) -> Iterator[str]:
    trial, each = update_wrapper(partial(in_series, data), in_series), repeats // 25
    grid = {"table": list(SERIES), "n": SIZES, "truth": suite.DRAWN if each else suite.DRAWN[1:3]}
    groups = run(trial, grid, each or 1, jobs).groupby(["table", "n"], sort=False)
    names = ("FDR", "power", "F1", "true edges", "FDR without `null`", "F1 without `null`")
    yield f'discover(null="phase"), p = {P}. Coverage is of the true edges, by the 95% intervals.'
    table = pd.DataFrame({name: with_error(groups[name]) for name in names})
    yield markdown(table.rename(columns={"true edges": "coverage"}))
    grid = {"rows": list(ORDERS), "n": (50, *SIZES)}
    groups = run(warned, grid, 5 * repeats, jobs).groupby(["rows", "n"], sort=False)
    yield f"How often holm at {untidy.ALPHA} warns, and in brackets how often it joins two chains."
    cells = with_error(groups["warned"]) + groups["FWER"].mean().map(" ({:.2f})".format)
    yield markdown(cells.unstack().loc[list(ORDERS)])

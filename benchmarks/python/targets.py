"""The speed and memory targets, each a ratio of two measurements in one run."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from statistics import geometric_mean

import numpy as np
from scipy import linalg

from gslope import Fit, gslope, gslope_path, penalty_sequence, tslope, tslope_path
from study.runner import UNTREATED, paper_gslope

from . import workloads
from .comparison import Judge, Timing, time_peer
from .peers import PEERS
from .timing import best_time, best_times, extra_peak_bytes, in_child, timed


@dataclass(frozen=True)
class Target:
    what: str
    ratio: float | None  # None if a measurement was skipped or failed
    least: float = 0.0
    most: float = math.inf


def _ratio(slow: float | None, fast: float | None) -> float | None:
    return slow / fast if slow and fast else None


def beside_peers(tables: dict[str, dict[str, Timing]]) -> Iterator[Target]:
    def ratios(slow: str, fast: str) -> dict[str, float | None]:
        timed = {name: row for name, row in tables.items() if slow in row}
        return {name: _ratio(row[slow].seconds, row[fast].seconds) for name, row in timed.items()}

    for slow, fast, each, mean in (
        ("R glassoFast from S", "gslope banerjee from S", 4, 10),
        ("R glassoFast from S", "gslope bh from S", 2.5, 4.5),
        ("R glasso", "gslope banerjee", 10, 20),
        ("R glasso", "gslope bh", 3, 5),
    ):
        found, title = ratios(slow, fast), f"{slow} / {fast}"
        yield from (Target(f"{title}, {name}", ratio, least=each) for name, ratio in found.items())
        average = geometric_mean(found.values()) if all(found.values()) else None
        yield Target(f"{title}, geometric mean", average, least=mean)
    for slow, fast, limit in (
        ("plain ADMM bh", "gslope bh", {"least": 100}),
        ("plain ADMM bh", "gslope bh, admm", {"least": 6}),
        ("tslope bh", "gslope bh", {"most": 3}),
    ):
        for name, ratio in ratios(slow, fast).items():
            yield Target(f"{slow} / {fast}, {name}", ratio, **limit)


def small_call(name: str, X: np.ndarray) -> Iterator[Target]:
    peer = next(peer for peer in PEERS if peer.name == "scikit-learn")
    seconds = time_peer(peer, Judge(X, "banerjee"), cap=30).seconds
    for penalty in ("banerjee", "bh"):
        ratio = _ratio(seconds, _seconds(partial(paper_gslope, X, penalty=penalty)))
        yield Target(f"scikit-learn / gslope {penalty}, {name}", ratio, least=10)


def many_rows(n: int) -> Iterator[Target]:
    for estimator in (gslope, tslope):
        few, _ = in_child(_cost, estimator, n // 10, 50, 4)
        many, peak = in_child(_cost, estimator, n, 50, 4)
        title = f"{estimator.__name__}, p = 50"
        # Linear, with a fifth allowed for the larger table falling out of the cache.
        yield Target(f"{title}: time at n = {n} / at {n // 10}", _ratio(many, few), most=12)
        yield Target(f"{title}, n = {n}: extra memory / data", peak / (8 * n * 50), most=1)


def paths(name: str, X: np.ndarray) -> Iterator[Target]:
    def cold(estimator: Callable[..., Fit], multipliers: np.ndarray) -> None:
        lambdas = penalty_sequence("bh", *X.shape)
        for multiplier in multipliers:
            estimator(X, penalty=multiplier * lambdas)

    for trace, estimator in ((gslope_path, gslope), (tslope_path, tslope)):
        separate = partial(cold, estimator, trace(X, **UNTREATED).multipliers)
        ratio = _ratio(*best_times(partial(trace, X, **UNTREATED), separate, rounds=2))
        yield Target(f"{trace.__name__} / the same fits cold, {name}", ratio, most=0.5)


def factors(name: str, X: np.ndarray) -> Iterator[Target]:
    upper = np.triu(np.random.default_rng(0).uniform(0.05, 1, (X.shape[1],) * 2), 1)
    weighted = partial(gslope, X, penalty_factors=upper + upper.T)
    edges = f"{weighted().n_edges} edges against {gslope(X).n_edges}"
    ratio = _ratio(*best_times(weighted, partial(gslope, X), rounds=2))
    yield Target(f"factors from 0.05 to 1 / none, {name} ({edges})", ratio, most=3)


def missing_values(name: str, holed: np.ndarray, complete: np.ndarray) -> Iterator[Target]:
    for estimator in (gslope, tslope):
        calls = partial(estimator, holed), partial(estimator, complete)
        ratio = _ratio(*best_times(*calls, rounds=2)) if calls[0]().converged else None
        yield Target(
            f"{estimator.__name__}, {name}: with missing values / complete", ratio, most=20
        )


def _seconds(call: Callable[[], Fit]) -> float | None:
    seconds, fit = best_time(call)
    return seconds if fit.converged else None


def _cost(
    estimator: Callable[..., Fit], n: int, p: int, nu: float | None
) -> tuple[float | None, float]:
    call = partial(estimator, workloads.chain(n, p, nu), **UNTREATED)
    peak = extra_peak_bytes(call)
    return _seconds(call), peak


def cholesky_seconds(p: int) -> float:
    matrix, times = np.empty((p, p), order="F"), []
    factor = partial(linalg.cho_factor, matrix, overwrite_a=True, check_finite=False)
    for _ in range(3):
        matrix.fill(0.5)
        np.fill_diagonal(matrix, 1)
        times.append(timed(factor)[0])
    return min(times)


def gram_seconds(X: np.ndarray) -> float:
    """One X'X in double precision."""
    columns, out = np.asfortranarray(X), np.zeros((X.shape[1],) * 2, order="F")
    product = partial(linalg.blas.dsyrk, 1.0, columns, trans=1, c=out, overwrite_c=True)
    product()  # so that no time goes to fresh memory
    return best_time(product)[0]

"""The plain call, which diagnoses and treats its table, beside the paper's."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gslope import discover, gslope, simulate
from study.kinds import KINDS
from study.runner import AS_NORMAL, Truth, paper_gslope

from . import workloads
from .targets import Target
from .timing import best_times, extra_peak_bytes, in_child

NORMAL_SIZES = ((500, 1000), (500, 10_000), (90_000, 900))
REAL = ("sp500_returns", "fmri_gordon333", "leukemia_3000")
# The least that each kind of table needs, given as options.
NEEDED = {
    "normal": {},
    "t4": {"model": "tslope"},
    "lognormal": {"correlation": "spearman"},
    "ratings": {"correlation": "spearman"},
    "AR 0.6": {"null": "phase"},
}


def normal_table(n: int, p: int) -> Iterator[Target]:
    yield from real_table(f"chain, {n:,} x {p:,}", workloads.chain(n, p), most=1.15)
    plain, paper = (in_child(_peak, is_plain, n, p) for is_plain in (True, False))
    title = f"plain call / the paper's, peak memory, chain, {n:,} x {p:,} ({plain / 1e6:.0f} MB)"
    yield Target(title, plain / paper, most=1.1)


def real_table(name: str, X: np.ndarray, most: float = 1.5) -> Iterator[Target]:
    plain, paper = best_times(partial(gslope, X), partial(paper_gslope, X))
    yield Target(f"plain call / the paper's, {name} ({plain:.3g} s)", plain / paper, most=most)


def discovery(kind: str, n: int, p: int) -> Iterator[Target]:
    truth = Truth(graph := simulate.graph("random", p, random_state=0), simulate.covariance(graph))
    call = partial(discover, KINDS[kind](truth.correlation, n, np.random.default_rng(0)))
    plain, told = best_times(call, partial(call, **AS_NORMAL | NEEDED[kind]))
    title = f"discover, plain call / with options, {kind}, {n} x {p} ({plain:.2g} s)"
    yield Target(title, plain / told, most=2 if NEEDED[kind] else 1.3)


def _peak(is_plain: bool, n: int, p: int) -> float:
    estimator = gslope if is_plain else paper_gslope
    estimator(workloads.chain(100, 10))  # so that the modules it loads do not count
    return extra_peak_bytes(partial(estimator, workloads.chain(n, p)))

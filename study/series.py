"""`discover` on time series."""

from collections.abc import Iterator
from functools import partial, update_wrapper
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg, signal, stats

from gslope import discover

from . import suite, untidy
from .discoveries import coverage
from .latent import FIVE, SIZES, P
from .runner import AS_NORMAL, Row, markdown, run, with_error
from .untidy import Case

SCAN = 156, 116  # time points and regions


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


def ideal_band(X: np.ndarray, rng: np.random.Generator, highest: float = 0.08) -> np.ndarray:
    """From 0.009 Hz at a repetition time of 2 s. It spans two directions a frequency."""
    hertz = np.fft.rfftfreq(len(X), 2)[:, None]
    is_kept = (hertz >= 0.009) & (hertz <= highest)
    return np.fft.irfft(np.fft.rfft(X, axis=0) * is_kept, len(X), axis=0)


def without_confounds(X: np.ndarray, confounds: np.ndarray) -> np.ndarray:
    return X - confounds @ (np.linalg.pinv(confounds) @ X)


SERIES = {
    "AR(1) of 0.6": Case(remembering),
    "AR(1) from 0 to 0.9": Case(remembering_unevenly),
    "simulated fMRI": Case(haemodynamic),
    "band-passed": Case(untidy.band_passed),
    "an ideal band": Case(ideal_band),
    "AR(1) of 0.6, t(4)": Case(remembering, distribution="t"),
    "AR(1) of 0.6, five levels": Case(lambda X, rng: FIVE(remembering(X, rng), rng)),
}


def in_series(
    data: Path, rng: np.random.Generator, table: str, truth: str, n: int
) -> Iterator[Row]:
    known, case = suite.draw(truth, data, rng, P), SERIES[table]
    if case.spoil is remembering_unevenly:
        X = case.draw(np.eye(P), n, rng) @ linalg.sqrtm(known.sigma).real
    else:
        X = case.draw(known.sigma, n, rng)
    found, ignored = discover(X), known.score(discover(X, **AS_NORMAL).fit.precision)
    scores = known.score(found.fit.precision) | coverage(found, known)
    yield scores | {f"{name}, untreated": ignored[name] for name in ("F1", "FDR")}


def in_a_scan(data: Path, rng: np.random.Generator, confounds: int, truth: str) -> Iterator[Row]:
    known = suite.draw(truth, data, rng, SCAN[1])
    X = Case(ideal_band).draw(known.sigma, SCAN[0], rng)
    others = rng.normal(size=(SCAN[0], confounds))
    found = discover(without_confounds(X, ideal_band(others, rng)))
    outcome = {"converged": float(found.converged), "rows": found.treatment.n_samples}
    yield known.score(found.fit.precision) | outcome


def report(repeats: int, jobs: int, data: Path) -> Iterator[str]:
    trial, each = update_wrapper(partial(in_series, data), in_series), repeats // 25
    grid = {"table": list(SERIES), "n": SIZES, "truth": suite.DRAWN if each else suite.DRAWN[1:3]}
    groups = run(trial, grid, each or 1, jobs).groupby(["table", "n"], sort=False)
    names = ("FDR", "power", "F1", "true edges", "FDR, untreated", "F1, untreated")
    yield f"discover on series, p = {P}. Coverage is of the true edges, by the 95% intervals."
    table = pd.DataFrame({name: with_error(groups[name]) for name in names})
    yield markdown(table.rename(columns={"true edges": "coverage"}))
    trial = update_wrapper(partial(in_a_scan, data), in_a_scan)
    scans = run(trial, {"confounds": (0, 12), "truth": grid["truth"]}, 3 * each or 1, jobs)
    groups, names = scans.groupby("confounds"), ("rows", "converged", "FDR", "power")
    yield "Scans of {} × {} in an ideal band, with confounds regressed out.".format(*SCAN)
    yield markdown(pd.DataFrame({name: with_error(groups[name]) for name in names}))

"""Large problems: beside the last release, on two threads, and as p grows."""

import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy.linalg import blas

from .targets import Target
from .timing import best_time

RELEASE = "23c2c57"
PROJECT = Path(__file__).resolve().parents[2]

_CALL = """
import pickle, sys, warnings, numpy, gslope
from benchmarks.python.timing import best_time, extra_peak_bytes, timed
warnings.simplefilter("ignore")
X, found = numpy.load(sys.argv[1]), []
call = lambda: getattr(gslope, sys.argv[2])(X, penalty=sys.argv[3])
peak = extra_peak_bytes(lambda: found.extend(timed(call)))
seconds, fit = found
seconds = min(seconds, best_time(call, 1.5)[0]) if seconds < 4 else seconds
seconds = seconds if fit.converged else float("nan")
sys.stdout.buffer.write(pickle.dumps((seconds, peak, fit.n_edges)))
"""


class Cost(NamedTuple):
    seconds: float  # NaN if the fit did not converge
    peak: float  # bytes beyond the table
    edges: int


def cost(
    X: np.ndarray, penalty: str, threads: int = 1, package: Path | None = None, name: str = "gslope"
) -> Cost:
    """In a fresh process, of the installed package or the one in that folder."""
    paths = (package, os.environ.get("PYTHONPATH"), PROJECT)
    limits = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), str(threads))
    environment = os.environ | limits | {"PYTHONPATH": os.pathsep.join(str(p) for p in paths if p)}
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder, "X.npy"), X)
        command = [sys.executable, "-c", _CALL, file, name, penalty]
        return Cost(*pickle.loads(subprocess.check_output(command, env=environment)))


def build_release(folder: Path) -> Path | None:
    """The release, built once into this folder; None where the history lacks it."""
    if not (folder / "gslope").exists():
        with tempfile.TemporaryDirectory() as source:
            archive = Path(source, "release.tar")
            if subprocess.run(["git", "archive", "-o", archive, RELEASE], cwd=PROJECT).returncode:
                return None
            with tarfile.open(archive) as files:
                files.extractall(source, filter="data")
            install = ["install", "--quiet", "--no-deps", "--target", folder, source]
            subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    return folder.resolve()


def small_tables(tables: dict[str, np.ndarray], release: Path) -> Iterator[Target]:
    for name, X in tables.items():
        for penalty, threads in (("banerjee", 1), ("bh", 1), ("bh", 2)):
            old, new = (cost(X, penalty, threads, package).seconds for package in (release, None))
            least = 2 if (name, penalty) == ("random_1000", "banerjee") else 1
            title = f"release / new, {name}, {penalty}, {threads} thread(s) ({new:.2g} s)"
            yield Target(title, old / new, least=least)


def dense_graphs(
    tables: dict[str, np.ndarray], release: Path | None, curve: list[tuple[int, Cost]]
) -> Iterator[Target]:
    gains = []
    for name, X in tables.items():
        one, two, p = cost(X, "bh"), cost(X, "bh", 2), X.shape[1]
        curve.append((p, one))
        title = f"{name} ({one.seconds:.3g} s, {one.edges} edges)"
        yield Target(f"one thread / two, {title}", one.seconds / two.seconds, least=1.5)
        if p > 10_000:
            yield Target(f"peak memory / matrix, {title}", one.peak / (8 * p**2), most=4)
        if release is not None:
            gains.append(cost(X, "bh", 1, release).seconds / one.seconds)
            yield Target(f"release / new, {title}", gains[-1], least=2)
    if gains:
        yield Target(
            "release / new on dense graphs, geometric mean", geometric_mean(gains), least=3
        )


def sparse_graph(
    name: str, X: np.ndarray, most: float, curve: list[tuple[int, Cost]]
) -> Iterator[Target]:
    n, p = X.shape
    for penalty in ("banerjee", "bh"):
        found, title = cost(X, penalty), f"{name}, p = {p}, {penalty}"
        unit = _seconds_a_flop(X) * n * p**2
        yield Target(f"{title} ({found.seconds:.3g} s): time / G", found.seconds / unit, most=most)
        yield Target(f"{title}: GB beyond the data", found.peak / 1e9, most=1.5)
    curve.append((p, found))


def _seconds_a_flop(X: np.ndarray) -> float:
    part = np.asfortranarray(X[:, :4000])
    out = np.zeros((part.shape[1],) * 2, order="F")
    seconds, _ = best_time(partial(blas.dsyrk, 1.0, part, trans=1, c=out, overwrite_c=True), 1.0)
    return seconds / (len(part) * out.size)


def plot(curves: dict[str, list[tuple[int, Cost]]], path: Path) -> str:
    """Draws time and memory against p, and returns them as a table."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    lines = ["| `bh`, one thread | p | edges | seconds | GB |", "|---|---|---|---|---|"]
    times, memories = figure.subplots(1, 2, subplot_kw={"xscale": "log", "yscale": "log"})
    for (name, points), colour in zip(curves.items(), ("#0072B2", "#D55E00"), strict=True):
        sizes, costs = zip(*sorted(points), strict=True) if points else ((), ())
        times.plot(sizes, [c.seconds for c in costs], "o-", color=colour, label=name)
        memories.plot(sizes, [max(c.peak, 1e6) / 1e9 for c in costs], "o-", color=colour)
        for p, (seconds, peak, edges) in sorted(points):
            lines.append(f"| {name} | {p:,} | {edges:,} | {seconds:.3g} | {peak / 1e9:.2f} |")
    times.set(xlabel="variables", ylabel="seconds")
    memories.set(xlabel="variables", ylabel="GB beyond the table")
    times.legend(frameon=False)
    figure.savefig(path, dpi=100)
    return "\n".join(lines)

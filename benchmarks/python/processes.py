"""Whole calls in fresh processes, of the installed package or of a release."""

import math
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

PROJECT = Path(__file__).resolve().parents[2]
_MOST_ROUNDS, _PATIENCE = 3, 200  # no round starts after that many seconds

_PROGRAM = """
import pickle, sys, warnings, gslope
from benchmarks.python.timing import best_time, extra_peak_bytes, timed
warnings.simplefilter("ignore")
(name, X, options), found = pickle.load(sys.stdin.buffer), []
if hasattr(gslope, "Treatment") and not options.pop("is_treated", False):
    options |= {"correlation": "pearson", "null": "normal"}  # as the releases before that solve it
    options |= {"nu": 4} if name == "tslope" else {}
    options |= {"model": "gslope"} if name == "discover" else {}
call = lambda: getattr(gslope, name)(X, **options)
peak = extra_peak_bytes(lambda: found.extend(timed(call)))
seconds, result = found
seconds = min(seconds, best_time(call, 1.5)[0]) if seconds < 4 else seconds
fit = getattr(result, "fit", result)
seconds = seconds if getattr(result, "converged", fit.converged) else float("nan")
pickle.dump((seconds, peak, fit.n_edges, getattr(result, "index", None)), sys.stdout.buffer)
"""


class Runner(NamedTuple):
    package: Path | None = None  # the folder of a release, or None for the installed package
    threads: int = 1


class Cost(NamedTuple):
    seconds: float  # NaN if the call failed or did not converge
    peak: float  # bytes beyond the table
    edges: int
    point: float | None  # that `select` chose
    slowest: float = math.nan  # of the rounds


def costs(name: str, X: Any, *runners: Runner, **options: Any) -> list[Cost]:
    """Each runner's best call of that function. They take turns, since a machine's speed drifts."""
    start, rounds = time.perf_counter(), []
    while len(rounds) < _MOST_ROUNDS and time.perf_counter() - start < _PATIENCE:
        rounds.append([_cost(runner, pickle.dumps((name, X, options))) for runner in runners])
    return [
        min(own, key=lambda cost: -math.inf if math.isnan(cost.seconds) else cost.seconds)._replace(
            slowest=max(cost.seconds for cost in own)
        )
        for own in zip(*rounds, strict=True)
    ]


def _cost(runner: Runner, request: bytes) -> Cost:
    paths = (runner.package, os.environ.get("PYTHONPATH"), PROJECT)
    limits = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), str(runner.threads))
    environment = os.environ | limits | {"PYTHONPATH": os.pathsep.join(str(p) for p in paths if p)}
    command = [sys.executable, "-c", _PROGRAM]
    child = subprocess.run(command, input=request, env=environment, stdout=subprocess.PIPE)
    if child.returncode:  # its error has been shown, and the other measurements are worth keeping
        return Cost(math.nan, math.nan, 0, math.nan)
    return Cost(*pickle.loads(child.stdout))


def build_release(commit: str, parent: Path) -> Path | None:
    """Its folder, where it is built only once; None where the history lacks it."""
    if not ((folder := parent / commit) / "gslope").exists():
        with tempfile.TemporaryDirectory() as source:
            archive = Path(source, "release.tar")
            if subprocess.run(["git", "archive", "-o", archive, commit], cwd=PROJECT).returncode:
                return None
            with tarfile.open(archive) as files:
                files.extractall(source, filter="data")
            install = ["install", "--quiet", "--no-deps", "--target", folder, source]
            subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    return folder.resolve()

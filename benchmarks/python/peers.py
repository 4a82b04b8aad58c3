"""Other solvers. Each is given the table, and finds the precision of its correlation matrix."""

import importlib.util
import shutil
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from scipy import linalg

from tests import reference

from .timing import best_time, in_child

Answer = tuple[float, np.ndarray]

_START_UP = 15.0  # seconds allowed beyond the cap for imports and compilation

_R_PROGRAM = """
a <- commandArgs(TRUE); v <- as.numeric(a[-1]); library({package})
X <- matrix(readBin(a[1], "double", v[1] * v[2]), v[1]); times <- c(); {untimed}
while (sum(times) < 3 && length(times) < 200) {{
  start <- Sys.time()
  fit <- {call}
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
}}
writeBin(c(min(times), fit$wi), a[1])
"""


@dataclass(frozen=True)
class Peer:
    name: str
    installed: Callable[[], bool]
    run: Callable[[np.ndarray, float, float, float], Answer]  # table, penalty, tolerance, cap
    tolerances: tuple[float, ...]  # loosest first


def has_r_package(name: str) -> bool:
    command = ["Rscript", "-e", f"library({name})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def run_r(source: str, X: np.ndarray, *arguments: float, limit: float | None = None) -> np.ndarray:
    """The program gets a file with the table, its shape and the arguments, and answers in it."""
    with tempfile.TemporaryDirectory() as folder:
        exchange, program = Path(folder, "numbers"), Path(folder, "run.R")
        X.T.tofile(exchange)
        program.write_text(source)
        command = ["Rscript", program, exchange, *map(str, (*X.shape, *arguments))]
        try:
            subprocess.run(command, check=True, capture_output=True, timeout=limit)
        except subprocess.TimeoutExpired:
            raise TimeoutError from None
        return np.fromfile(exchange)


def _r_peer(package: str, call: str, tolerances: tuple[float, ...], untimed: str = "") -> Peer:
    """Its code has the table as X, the penalty as v[3] and the tolerance as v[4]."""
    source = _R_PROGRAM.format(package=package, call=call, untimed=untimed)

    def run(X: np.ndarray, penalty: float, tol: float, cap: float) -> Answer:
        numbers = run_r(source, X, penalty, tol, limit=cap + _START_UP)
        return numbers[0], numbers[1:].reshape(X.shape[1], -1)

    return Peer(f"R {package}", partial(has_r_package, package), run, tolerances)


def _scikit_learn(X: np.ndarray, penalty: float, tol: float) -> Answer:
    from sklearn.covariance import graphical_lasso

    warnings.simplefilter("ignore")
    # With loose inner solves its outer loop never stops, so those would only slow it down.
    options = {"tol": tol, "enet_tol": min(tol / 1000, 1e-7), "max_iter": 1000}
    return best_time(lambda: graphical_lasso(np.corrcoef(X.T), penalty, **options)[1])


def _gglasso(X: np.ndarray, penalty: float, tol: float) -> Answer:
    from gglasso.solver.single_admm_solver import block_SGL

    def solve(table: np.ndarray) -> np.ndarray:
        start = np.eye(table.shape[1])
        options = {"tol": tol / 100, "rtol": tol, "max_iter": 10_000}
        return block_SGL(np.corrcoef(table.T), penalty, start, **options)["Theta"]

    with redirect_stdout(None):
        solve(X[:, :1].repeat(3, axis=1) + X[:, 1:4] / 10)  # compiles its Numba functions
        return best_time(lambda: solve(X))


def _python_peer(name: str, module: str, solve: Callable[..., Answer], loosest: int) -> Peer:
    return Peer(
        name,
        lambda: importlib.util.find_spec(module) is not None,
        lambda X, penalty, tol, cap: in_child(solve, X, penalty, tol, limit=cap + _START_UP),
        tuple(10.0**-digits for digits in range(loosest, 10)),
    )


PEERS = (
    _r_peer(
        "glasso",
        "glasso(cor(X), v[3], thr = v[4], penalize.diagonal = FALSE)",
        (1e-2, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6, 1e-8),
    ),
    _python_peer("scikit-learn", "sklearn", _scikit_learn, 1),
    _python_peer("GGLasso", "gglasso", _gglasso, 3),
)

# It is timed from the correlation matrix, which can take longer to compute than to solve.
GLASSO_FAST = _r_peer(
    "glassoFast",
    "glassoFast(S, penalties, thr = v[4])",
    tuple(first * 10.0**-digits for digits in range(9) for first in (1, 0.5, 0.2)),
    untimed="S <- cor(X); penalties <- v[3] * (1 - diag(v[2]))",
)


def plain_admm(
    X: np.ndarray, lambdas: np.ndarray, good_enough: Callable[[np.ndarray], bool], cap: float
) -> float:
    """Seconds that the paper's ADMM needs, at rho = 1.1. Knowing when to stop is free."""
    S, rho, pairs = np.corrcoef(X.T), 1.1, np.triu_indices(X.shape[1], 1)
    sparse, dual, spent = np.eye(len(S)), np.zeros_like(S), 0.0
    while spent < cap:
        start = time.perf_counter()
        for _ in range(5):
            values, vectors = linalg.eigh(sparse - dual - S / rho, driver="evd")
            smooth = (vectors * (values + np.sqrt(values**2 + 4 / rho)) / 2) @ vectors.T
            sparse = smooth + dual
            sparse[pairs] = sparse.T[pairs] = reference.prox(sparse[pairs], lambdas / rho)
            dual += smooth - sparse
        spent += time.perf_counter() - start
        if good_enough(sparse):
            return spent
    raise TimeoutError

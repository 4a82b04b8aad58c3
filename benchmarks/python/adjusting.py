"""Taking the factors out of a wide table, and fitting what is left."""

from collections.abc import Iterator

import numpy as np

from gslope import adjust, gslope

from .targets import Target, cholesky_seconds
from .timing import extra_peak_bytes, in_child, timed

_ROUNDS = 3


def without_factors(name: str, X: np.ndarray, count: int) -> Iterator[Target]:
    cholesky = cholesky_seconds(X.shape[1])
    for n_factors, is_fitted, most in ((count, True, 0.5), ("auto", False, 1)):
        seconds, peak, found = min(in_child(_cost, X, n_factors, is_fitted) for _ in range(_ROUNDS))
        call = f"adjust({name}, n_factors={n_factors!r})"
        title = f"{f'gslope({call})' if is_fitted else call}, {found} in {seconds:.3g} s"
        yield Target(f"{title}: / Cholesky of {cholesky:.3g} s", seconds / cholesky, most=most)
        yield Target(f"{title}: GB", peak / 1e9, most=1)


def _cost(X: np.ndarray, n_factors: int | str, is_fitted: bool) -> tuple[float, float, str]:
    outcome: list[tuple[float, str]] = []

    def call() -> str:
        adjusted = adjust(X, n_factors=n_factors)
        if not is_fitted:
            return f"{adjusted.n_factors} factors"
        fit = gslope(adjusted)
        if not fit.converged:
            raise RuntimeError("the fit did not converge, so its time means nothing")
        return f"{fit.n_edges} edges"

    peak = extra_peak_bytes(lambda: outcome.append(timed(call)))
    return outcome[0][0], peak, outcome[0][1]

"""The tables that are timed."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from gslope import simulate
from study.untidy import staggered

HEADLINE = ("random_1000", "fmri_gordon333", "sp500_returns", "arabidopsis_778")


def load(name: str, folder: Path) -> np.ndarray | None:
    """A table in C order, or None if its file is absent."""
    if name.startswith("random_"):
        graph = simulate.graph("random", int(name.removeprefix("random_")), random_state=0)
        return simulate.sample(simulate.covariance(graph), 500, random_state=1)
    path = folder / f"{name}.csv"
    if not path.exists():
        return None
    values = np.ascontiguousarray(pd.read_csv(path), dtype=float)
    return np.log(values) if name in ("arabidopsis_778", "isoprenoid") else values


def chain(n: int, p: int, nu: float | None = None) -> np.ndarray:
    """Neighbouring columns have a correlation of 0.5. Made in place, to keep peak memory low."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    for column in range(1, p):
        X[:, column] = 0.5 * X[:, column - 1] + np.sqrt(0.75) * X[:, column]
    if nu is not None:
        X /= np.sqrt(rng.chisquare(nu, (n, 1)) / nu)
    return X


def with_gaps(name: str, X: np.ndarray) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Titles, tables with gaps, and complete tables like them."""
    if np.isnan(X).any():
        yield name, X, np.where(np.isnan(X), np.nanmean(X, axis=0), X)
        return
    for latest in (0.5, 0.8):
        yield (
            f"{name}, starts up to {latest:.0%}",
            staggered(X, np.random.default_rng(0), latest),
            X,
        )

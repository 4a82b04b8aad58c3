"""The tables that are timed."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.sparse.linalg import cg

from gslope import simulate
from study.untidy import staggered

HEADLINE = ("random_1000", "fmri_gordon333", "sp500_returns", "arabidopsis_778")


def load(name: str, folder: Path) -> np.ndarray | None:
    """A table in C order, or None if its file is absent."""
    if name.startswith("random_"):
        graph = simulate.graph("random", int(name.removeprefix("random_")), random_state=0)
        return simulate.sample(simulate.covariance(graph), 500, random_state=1)
    if name.startswith("leukemia_"):
        if not (path := folder / "leukemia_12625.npy").exists():
            return None
        genes = np.load(path)
        return genes[:, np.sort(np.argsort(-genes.var(axis=0))[: int(name.partition("_")[2])])]
    path = folder / f"{name}.csv"
    if not path.exists():
        return None
    values = np.ascontiguousarray(pd.read_csv(path), dtype=float)
    return np.log(values) if name in ("arabidopsis_778", "isoprenoid") else values


def chain(n: int, p: int, nu: float | None = None) -> np.ndarray:
    """Each column is noise plus half of the one before. Made in place, to keep peak memory low."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    for column in range(1, p):
        X[:, column] += 0.5 * X[:, column - 1]
    if nu is not None:
        X /= np.sqrt(rng.chisquare(nu, (n, 1)) / nu)
    return X


def random_graph(n: int, p: int) -> np.ndarray:
    return with_random_graph(n, p)[0]


def with_random_graph(n: int, p: int) -> tuple[np.ndarray, sparse.csr_array]:
    """Rows from a random graph of mean degree 3, and their diagonally dominant precision.

    The precision is B B', so solving with it turns B z into a sample with nothing of size p².
    """
    rng, count = np.random.default_rng(0), 3 * p // 2
    ends = rng.integers(p, size=count)
    ends = np.r_[ends, (ends + rng.integers(1, p, count)) % p]
    signs = np.r_[np.ones(count), rng.choice([-1.0, 1.0], count)]
    links = sparse.csr_array((signs, (ends, np.tile(np.arange(count), 2))), shape=(p, count))
    root = sparse.hstack((links, 0.5 * sparse.eye_array(p)), format="csr")
    precision, draws = root @ root.T, rng.standard_normal((n, count + p))
    return np.array([cg(precision, root @ z, rtol=1e-8)[0] for z in draws]), precision


def log_counts(n: int, p: int) -> np.ndarray:
    """Of Poisson cells, whose rates share ten factors and each row's depth."""
    rng = np.random.default_rng(0)
    loadings = rng.standard_normal((10, p)) * 0.5 / np.sqrt(np.arange(1, 11))[:, None]
    shared = rng.standard_normal((n, 10)) @ loadings + 0.3 * rng.standard_normal((n, 1))
    return np.log1p(rng.poisson(np.exp(rng.normal(1, 1, p) + shared)))


def without_components(X: np.ndarray, count: int) -> np.ndarray:
    scores = _standardised(X)
    left, sizes, right = np.linalg.svd(scores, full_matrices=False)
    return scores - (left[:, :count] * sizes[:count]) @ right[:count]


def similarity_orders(X: np.ndarray) -> dict[str, np.ndarray]:
    """Orders of the columns that put similar ones side by side."""
    scores = _standardised(X)
    return {
        "by clusters": hierarchy.leaves_list(hierarchy.linkage(scores.T, "average", "correlation")),
        "by the first component": np.linalg.svd(scores, full_matrices=False)[2][0].argsort(),
    }


def _standardised(X: np.ndarray) -> np.ndarray:
    centred = X - X.mean(axis=0, dtype=float)
    return centred / centred.std(axis=0)


def with_missing_values(name: str, X: np.ndarray) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Titles, tables with missing values, and complete tables like them."""
    if np.isnan(X).any():
        yield name, X, np.where(np.isnan(X), np.nanmean(X, axis=0), X)
        return
    for latest in (0.5, 0.8):
        yield (
            f"{name}, starts up to {latest:.0%}",
            staggered(X, np.random.default_rng(0), latest),
            X,
        )

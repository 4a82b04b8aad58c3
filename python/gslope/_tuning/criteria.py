"""The scores by which `select` chooses a point of a path."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .._input.conversion import NamedMatrix
from .._results.likelihood import mean_log_likelihood
from .._results.path import PenaltyPath
from .._support.types import Floats, Names

EdgeCodes = NDArray[np.int64]  # row * p + col, above the diagonal


@dataclass(frozen=True)
class Trial:
    """Repeats a path, with the same weights, on some of the rows."""

    trace: Callable[..., PenaltyPath]
    options: dict[str, Any]
    multipliers: Floats
    values: Floats
    names: Names
    scored: Floats  # the rows on the scale that the fits describe

    def held_out_loss(self, held_out: NDArray[np.intp]) -> Floats:
        path, rows = self._path(np.delete(self.values, held_out, axis=0)), self.scored[held_out]
        return np.array([-mean_log_likelihood(fit, rows) for fit in path])

    def edges(self, rows: NDArray[np.intp]) -> list[EdgeCodes]:
        graphs = (fit.to_sparse().tocoo() for fit in self._path(self.values[rows]))
        p = self.values.shape[1]
        return [(p * g.row.astype(np.int64) + g.col)[g.row < g.col] for g in graphs]

    def _path(self, values: Floats) -> PenaltyPath:
        table = NamedMatrix(values, self.names)
        path = self.trace(table, multipliers=self.multipliers, **self.options)
        if len(path) < len(self.multipliers):
            raise ValueError("the smallest penalties leave the problem no solution")
        if not all(fit.converged for fit in path):
            raise ValueError("a fit did not converge")
        return path


def normal_scores(values: Floats) -> Floats:
    """Each column's ranks as normal quantiles of unit variance."""
    from scipy.stats import rankdata

    scores = special.ndtri(rankdata(values, axis=0) / (len(values) + 1))
    return np.asarray((scores - scores.mean(axis=0)) / scores.std(axis=0))


def extended_bic(path: PenaltyPath, rows: Floats, gamma: float) -> Floats:
    n, p = rows.shape
    per_edge = np.log(n) + 4 * gamma * np.log(p)
    return np.array([per_edge * f.n_edges - 2 * n * mean_log_likelihood(f, rows) for f in path])


def edge_shares(graphs: list[EdgeCodes]) -> tuple[EdgeCodes, Floats]:
    """The edges seen in any of the graphs, and the share of graphs that have each."""
    codes, counts = np.unique(np.concatenate(graphs), return_counts=True)
    return codes, counts / len(graphs)


def instability(graphs: list[EdgeCodes], p: int) -> float:
    """The chance that two of the graphs disagree about a pair, averaged over all pairs."""
    _, shares = edge_shares(graphs)
    return float((2 * shares * (1 - shares)).sum() / max(p * (p - 1) // 2, 1))

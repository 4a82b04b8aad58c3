"""The scores by which `select` chooses a point of a path, and when it has seen enough of them."""

import numpy as np

from .._results.fit import Fit
from .._results.likelihood import mean_log_likelihood
from .._support.types import Floats
from .trials import EdgeCodes

_RISES = 3  # in a row, before a score counts as worsening
_NOISE = 2  # standard errors of a correlation; one independent pair in twenty passes them
_ENTERING = 3  # edges a node that can be entering at once; each is in half of the subsamples


def extended_bic(fit: Fit, rows: Floats, gamma: float) -> float:
    n, p = fit.n_samples, rows.shape[1]
    per_edge = np.log(n) + 4 * gamma * np.log(p)
    return float(per_edge * fit.n_edges - 2 * n * mean_log_likelihood(fit, rows))


def bic_is_worsening(scores: Floats) -> bool:
    """It jumps as edges enter, so it must also have passed that of the empty graph."""
    return _is_rising(scores) and bool(scores[-1] > scores[0])


def loss_is_worsening(losses: Floats) -> bool:
    """With a row for each fold: is the last point two standard errors worse than the best?"""
    scores = losses.mean(axis=0)
    excess = losses[:, -1] - losses[:, scores.argmin()]
    return _is_rising(scores) and bool(
        excess.mean() > 2 * excess.std() / np.sqrt(max(len(excess) - 1, 1))
    )


def points_before_worsening(scores: Floats) -> float:
    """A forecast for a smooth score: until its fall, slowing as of late, has become a rise."""
    steps = np.diff(scores[-_RISES - 2 :])
    if len(steps) <= _RISES or (steps >= 0).any():
        return 0
    slowing = (steps[-1] - steps[0]) / _RISES
    return _RISES + float(-steps[-1] / slowing) if slowing > 0 else np.inf


def edge_shares(graphs: list[EdgeCodes]) -> tuple[EdgeCodes, Floats]:
    """The edges seen in any of the graphs, and the share of graphs that have each."""
    codes, counts = np.unique(np.concatenate(graphs), return_counts=True)
    return codes, counts / len(graphs)


def instability(graphs: list[EdgeCodes], p: int) -> float:
    """The chance that two of the graphs disagree about a pair, averaged over all pairs."""
    _, shares = edge_shares(graphs)
    return float((2 * shares * (1 - shares)).sum() / max(p * (p - 1) // 2, 1))


def stays_unstable(score: float, limit: float, p: int, penalty: float, n_rows: float) -> bool:
    """Whether no smaller penalty can be stable, short of one that admits noise.

    Subsamples disagree on a true edge while the penalty passes its size. In a small graph a few
    such edges are enough to pass the limit, for a while.
    """
    is_noise = penalty * np.sqrt(n_rows) < _NOISE
    return score > limit and (is_noise or score > _ENTERING / p)


def _is_rising(scores: Floats) -> bool:
    return len(scores) > _RISES and bool((np.diff(scores[-_RISES - 1 :]) > 0).all())

"""Columns on the latent scale that their ranks describe."""

from collections.abc import Callable

import numpy as np
from scipy import special

from .. import _core
from .._support.types import Floats
from .ranks import Ranks

_MOST_KNOTS = 500  # interpolating between them is as good as exact, and keeps a pickle small
_NORMAL_GRID = np.linspace(-6, 6, 385, dtype=np.float64)  # as the core's Margin has it


def student_quantiles(nu: float) -> Floats:
    """At the normal ones of a fine grid; none if nu is infinite."""
    shares = special.ndtr(_NORMAL_GRID)
    return np.asarray(special.stdtrit(nu, shares) if np.isfinite(nu) else [], dtype=np.float64)


def latent_scores(values: Floats, nu: float) -> Floats:
    """Each column's ranks as Student's quantiles, or as normal scores if nu is infinite."""
    if np.isinf(nu):
        return normal_scores(values)
    grid = student_quantiles(nu)
    return _of_ranks(values, lambda shares: np.interp(special.ndtri(shares), _NORMAL_GRID, grid))


def normal_scores(values: Floats) -> Floats:
    """Each column's ranks as normal quantiles of unit variance. Missing values stay so."""
    scores, p = _of_ranks(values, special.ndtri), values.shape[1]
    _, mean, deviation = _core.column_shapes(scores, np.zeros(p), np.ones(p), np.empty(0))[:3]
    scores -= mean
    scores /= deviation
    return scores


def _of_ranks(values: Floats, quantile: Callable[[Floats], Floats]) -> Floats:
    ranks, n = Ranks.of("spearman", values).centred, len(values)
    if (counts := n - np.isnan(ranks).sum(axis=0)).min() < n:
        return quantile(0.5 + ranks / (counts + 1))
    # All columns draw on the same whole and half ranks, so each quantile is computed once.
    ranks *= 2
    ranks += n - 1
    quantiles = quantile(0.5 + np.arange(1 - n, n) / 2 / (n + 1))
    return np.asarray(quantiles.take(ranks.T.astype(np.intp), out=ranks.T, mode="clip").T)


def normal_margins(values: Floats) -> list[Floats]:
    """For each column, rising values above their normal scores."""
    margins = []
    for cells, scores in zip(values.T, normal_scores(values).T, strict=True):
        seen = ~np.isnan(cells)
        knots, first = np.unique(cells[seen], return_index=True)
        kept = np.linspace(0, len(knots) - 1, min(len(knots), _MOST_KNOTS)).round().astype(np.intp)
        margins.append(np.array([knots[kept], scores[seen][first[kept]]]))
    return margins


def from_margins(rows: Floats, margins: list[Floats]) -> Floats:
    pairs = zip(rows.T, margins, strict=True)
    return np.column_stack([np.interp(cells, knots, scores) for cells, (knots, scores) in pairs])

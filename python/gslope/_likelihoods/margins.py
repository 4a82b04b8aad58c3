"""Columns on the latent normal scale that a fit of ranks describes."""

import numpy as np
from scipy import special

from .. import _core
from .._support.types import Floats
from .ranks import Ranks

_MOST_KNOTS = 500  # interpolating between them is as good as exact, and keeps a pickle small


def normal_scores(values: Floats) -> Floats:
    """Each column's ranks as normal quantiles of unit variance. Missing values stay so."""
    ranks, (n, p) = Ranks.of("spearman", values).centred, values.shape
    if (counts := n - np.isnan(ranks).sum(axis=0)).min() < n:
        scores = special.ndtri(0.5 + ranks / (counts + 1))
    else:  # all columns draw on the same whole and half ranks, so each quantile is computed once
        ranks *= 2
        ranks += n - 1
        quantiles = special.ndtri(0.5 + np.arange(1 - n, n) / 2 / (n + 1))
        scores = quantiles.take(ranks.T.astype(np.intp), out=ranks.T, mode="clip").T
    _, mean, deviation = _core.column_shapes(scores, np.zeros(p), np.ones(p), np.empty(0))[:3]
    scores -= mean
    scores /= deviation
    return np.asarray(scores)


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

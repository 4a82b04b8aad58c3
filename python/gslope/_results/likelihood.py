"""How well a fit explains rows."""

import numpy as np
from scipy import special

from .. import _core
from .._support.types import Floats
from .fit import Fit, TslopeFit


def squared_distances(fit: Fit, rows: Floats) -> Floats:
    """Mahalanobis, under the fit's `precision`."""
    p = len(fit.location)
    return fit._solution.squared_distances(rows, fit.location, fit._scale, np.zeros(p), np.ones(p))


def mean_log_likelihood(fit: Fit, rows: Floats) -> float:
    """Under the fit's own model, normal or Student."""
    p, distances = len(fit.location), squared_distances(fit, rows)
    half_log_det = _core.log_det(fit._solution) / 2 - np.log(fit._scale).sum()
    if not isinstance(fit, TslopeFit):
        return float(half_log_det - (p * np.log(2 * np.pi) + distances.mean()) / 2)
    nu = fit.nu
    constant = special.gammaln(p / 2) - special.betaln(nu / 2, p / 2) - p / 2 * np.log(nu * np.pi)
    return float(constant + half_log_det - (nu + p) / 2 * np.log1p(distances / nu).mean())

"""From squared Mahalanobis distances to the rows' weights, and the tails that explain them."""

import numpy as np
from scipy import special

from ..._options import Options
from ..._support.types import Floats

# The covariance needs nu above 2; beyond the upper limit, rows are as good as normal.
LOWEST_NU, HIGHEST_NU = 2.05, 1000.0


def weigh_rows(distances: Floats, cells: Floats | int, options: Options) -> tuple[Floats, float]:
    """Each row's weight, from its number of observed cells, and the nu that gave it."""
    if options.model != "tslope":
        return np.ones(len(distances)), np.inf
    nu = estimate_nu(distances, cells) if isinstance(options.nu, str) else float(options.nu)
    return (nu + cells) / (nu + distances), nu


def estimate_nu(distances: Floats, cells: Floats | int) -> float:
    """Maximise over nu the Student likelihood of rows with so many observed cells.

    A penalised precision makes all distances too small, which alone would pass for heavy tails.
    So each nu is scored at the common factor of the distances that suits it best.
    """
    from scipy.optimize import brentq

    p = cells
    distances = np.clip(distances, 1e-100, 1e100)
    start = np.log(np.median(distances / p))

    def slope(log_nu: float) -> float:
        nu = np.exp(log_nu)

        def surplus(log_factor: float) -> float:
            return float(np.mean((nu + p) / (nu + distances * np.exp(-log_factor)))) - 1

        width = 0.5
        while surplus(start - width) > 0 or surplus(start + width) < 0:
            width *= 2
        factor = np.exp(brentq(surplus, start - width, start + width, xtol=1e-10))
        expected = special.digamma((nu + p) / 2) - special.digamma(nu / 2)
        return float(np.mean(expected - np.log1p(distances / (factor * nu))))

    low, high = np.log(LOWEST_NU), np.log(HIGHEST_NU)
    if slope(low) <= 0:
        return LOWEST_NU
    if slope(high) >= 0:
        return HIGHEST_NU
    return float(np.exp(brentq(slope, low, high, xtol=1e-7)))

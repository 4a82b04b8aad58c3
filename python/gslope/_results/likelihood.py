"""How well a fit explains rows."""

import numpy as np
from scipy import linalg, special

from .._support.types import Floats
from .fit import Fit, TslopeFit


def mean_log_likelihood(fit: Fit, rows: Floats) -> float:
    """Under the fit's own model, normal or Student."""
    p = len(fit.location)
    root = linalg.cholesky(fit.precision)
    whitened = linalg.blas.dtrmm(1.0, root, (rows - fit.location).T, overwrite_b=True)
    distances, half_log_det = np.einsum("ij,ij->j", whitened, whitened), np.log(np.diag(root)).sum()
    if not isinstance(fit, TslopeFit):
        return float(half_log_det - (p * np.log(2 * np.pi) + distances.mean()) / 2)
    nu = fit.nu
    constant = special.gammaln(p / 2) - special.betaln(nu / 2, p / 2) - p / 2 * np.log(nu * np.pi)
    return float(constant + half_log_det - (nu + p) / 2 * np.log1p(distances / nu).mean())

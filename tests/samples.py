"""Seeded tables for the tests."""

import numpy as np


def chain_covariance(p, correlation=0.6):
    return correlation ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))


def chain(n, p, seed=0, nu=None, correlation=0.6):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) @ np.linalg.cholesky(chain_covariance(p, correlation)).T
    return X if nu is None else X / np.sqrt(rng.chisquare(nu, (n, 1)) / nu)


def factors(n, p, seed=0, nu=None):
    """Columns that share a few strong factors, which gives a dense graph with many ties."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, 3)) @ rng.standard_normal((3, p)) + rng.standard_normal((n, p))
    return X if nu is None else X / np.sqrt(rng.chisquare(nu, (n, 1)) / nu)

"""Each group's partial correlations, errors and strengths, allowing for draws and weights."""

import numpy as np

from .._stats.centrality import sum_by_node
from .._support.types import Floats
from .permutation_tests import LocalTests, core_pairs
from .pool import Pool


def group_estimates(
    tests: LocalTests, pool: Pool, variance_ratio: float
) -> tuple[Floats, Floats, Floats]:
    """Estimates and standard errors by group and pair, and the errors of group 0 minus group 1.

    Draws under the shared network shrink a group's estimate towards the pooled one, so that only
    the observed share of their distance shows. Draws under a group's separate value do not shrink
    it, but they repeat its sampling error.
    """
    pairs = core_pairs(pool.n_features)
    observed, is_separate = pool.observed_shares_at(pairs), pool.is_separate[pairs]
    efficiency = observed * pool.row_efficiency
    attenuation = np.where(is_separate, 1, efficiency)
    inflation = tests.inflation * variance_ratio
    # Averaging over the completed tables removes most of the variance that the draws add.
    averaged = inflation - (1 - observed) * (1 - 1 / len(pool.rows))
    averaged = np.maximum(averaged, observed * inflation)
    variance = np.where(is_separate, inflation / efficiency, averaged) / tests.information
    weights = tests.information / tests.information.sum(axis=0)
    pooled = (weights * tests.estimate).sum(axis=0)
    estimate = np.clip(pooled + (tests.estimate - pooled) / attenuation, -1, 1)
    error = np.minimum(np.sqrt(variance) / attenuation, 1)
    correction = ((1 - weights[:2]) / attenuation[:2]).sum(axis=0)
    difference_error = correction * np.sqrt(variance[:2].sum(axis=0))
    is_observed = pool.is_observed[pairs]
    return np.where(is_observed, estimate, 0), np.where(is_observed, error, 1), difference_error


def node_strengths(tests: LocalTests, estimate: Floats, p: int) -> Floats:
    """By group and node."""
    pairs = core_pairs(p)
    return np.array([sum_by_node(*pairs, sizes, p) for sizes in tests.signs * estimate])

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import samples
from study.rivals import elastic_net


@pytest.mark.parametrize("mixing", [0.0, 0.5])
def test_the_elastic_net_matches_cvxpy(mixing):
    S = np.corrcoef(samples.factors(6, 7).T)
    theta = cp.Variable((7, 7), symmetric=True)
    pairs = cp.multiply(theta, 1 - np.eye(7))
    penalty = mixing * cp.sum(cp.abs(pairs)) + (1 - mixing) / 2 * cp.sum_squares(pairs)
    loss = -cp.log_det(theta) + cp.trace(S @ theta) + 0.3 * penalty
    cp.Problem(cp.Minimize(loss)).solve(solver="SCS", eps=1e-10)
    assert_allclose(elastic_net(S, 0.3, mixing, tol=1e-9), theta.value, atol=1e-6)

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.covariance import graphical_lasso
from sklearn.datasets import load_breast_cancer

import reference
import samples
from gslope import ConvergenceWarning, gslope_from_covariance
from paper import gslope, tslope

both_solvers = pytest.mark.parametrize("solver", ["cd", "admm"])


@both_solvers
@pytest.mark.parametrize(("n", "p"), [(40, 7), (5, 8)])
def test_decreasing_penalty_matches_cvxpy(solver, n, p):
    X, lambdas = samples.factors(n, p), np.linspace(0.5, 0.05, p * (p - 1) // 2)
    fit = gslope(X, penalty=lambdas, solver=solver, tol=1e-12)
    S, precision = reference.problem_of(fit, X)
    expected, optimum = reference.convex_solution(S, lambdas)
    assert fit.solver == solver
    assert_allclose(precision, expected, atol=1e-5)
    assert fit.objective == pytest.approx(optimum, abs=1e-7)


@both_solvers
@pytest.mark.parametrize("standardize", [True, False])
def test_constant_penalty_matches_scikit_learn(solver, standardize):
    X = samples.chain(100, 20) * np.linspace(0.5, 3, 20)
    S = np.corrcoef(X.T) if standardize else np.cov(X.T, bias=True)
    _, expected = graphical_lasso(S, 0.15, tol=1e-10, enet_tol=1e-12, max_iter=1000)
    fit = gslope_from_covariance(
        S, 100, penalty=0.15, standardize=standardize, solver=solver, tol=1e-13
    )
    assert_allclose(fit.precision, expected, atol=1e-5)
    assert_array_equal(fit.precision == 0, expected == 0)


@both_solvers
def test_unstandardized_sequence_matches_cvxpy(solver):
    X = samples.factors(300, 6) * [1, 1.5, 0.8, 1.2, 0.01, 1]
    S = np.cov(X.T, bias=True)
    scale = reference.upper(np.sqrt(np.outer(np.diag(S), np.diag(S)))).max()
    lambdas = scale * reference.sequence("bh", 300, 6, 0.05)
    fit = gslope(X, standardize=False, solver=solver, tol=1e-12)
    assert_allclose(fit.lambdas, lambdas)
    assert fit.adjacency.any()
    assert fit.objective == pytest.approx(reference.objective(S, fit.precision, lambdas))
    assert fit.objective == pytest.approx(reference.convex_solution(S, lambdas)[1], abs=1e-5)


@both_solvers
@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-8])
def test_the_reported_gap_is_a_true_bound(solver, tol):
    X = samples.factors(60, 30)
    fit, best = gslope(X, solver=solver, tol=tol), gslope(X, tol=1e-13)
    reference.assert_optimal(best, X, within=1e-11)
    value = reference.objective(*reference.problem_of(fit, X), fit.lambdas)
    assert fit.objective == pytest.approx(value, abs=1e-11)
    assert value - best.objective <= fit.duality_gap + 1e-11
    assert fit.duality_gap <= tol * 30


@pytest.mark.parametrize("estimator", [gslope, tslope])
@pytest.mark.parametrize("seed", range(8))
def test_equivariance_to_order_sign_and_units(estimator, seed):
    rng, X = np.random.default_rng(seed), samples.factors(80, 15, seed, nu=5)
    order = rng.permutation(15)
    units = rng.choice([-1, 1], 15) * 10.0 ** rng.uniform(-9, 9, 15)
    fit = estimator(X, tol=1e-13, **({"em_tol": 1e-6} if estimator is tslope else {}))
    moved = estimator(
        (X[rng.permutation(80)][:, order] + 5) * units,
        tol=1e-13,
        **({"em_tol": 1e-6} if estimator is tslope else {}),
    )
    expected = fit.precision[np.ix_(order, order)]
    assert_allclose(moved.precision * np.outer(units, units), expected, atol=1e-5)
    assert_allclose(moved.location / units - 5, fit.location[order], atol=1e-5)


def test_auto_converges_on_heavy_tails():
    for seed in range(400):
        rng = np.random.default_rng(seed)
        n, p, nu = int(rng.integers(10, 120)), int(rng.integers(5, 45)), rng.choice([1, 2, 3, 4])
        X = (samples.chain if seed % 2 else samples.factors)(n, p, seed, nu=nu)
        fit = gslope(X, alpha=rng.choice([0.05, 0.4]), tol=1e-10)
        reference.assert_optimal(fit, X)


def test_auto_hands_over_to_admm():
    # S is so indefinite that the problem barely has a solution, and the sweeps find no start.
    rng = np.random.default_rng(0)
    S = np.triu(rng.uniform(-0.9, 0.9, (8, 8)), 1)
    S += S.T + np.eye(8)
    lambdas = np.linspace(0.324, 0.27, 28)
    fit = gslope_from_covariance(S, 50, penalty=lambdas, tol=1e-12)
    assert (fit.solver, fit.converged) == ("admm", True)
    assert reference.gap(S, fit.precision, lambdas) < 8e-8


@both_solvers
def test_a_warm_start_saves_iterations(solver):
    X = samples.factors(100, 40)
    cold = gslope(X, solver=solver)
    warm = gslope(X, solver=solver, warm_start=gslope(X, alpha=0.051))
    assert warm.n_iter < cold.n_iter
    assert warm.objective == pytest.approx(cold.objective, abs=40e-8)


@both_solvers
@pytest.mark.parametrize("estimator", [gslope, tslope])
def test_an_unrelated_warm_start_does_no_harm(solver, estimator):
    X, other = samples.chain(100, 20), 1e6 * samples.factors(15, 20)
    fit = estimator(X, solver=solver, warm_start=gslope(other, penalty=0.01))
    reference.assert_optimal(fit, X)


@pytest.mark.parametrize("solver", ["auto", "cd", "admm"])
@pytest.mark.parametrize("max_iter", [1, 3])
def test_an_unfinished_fit_says_so(solver, max_iter):
    X = samples.factors(30, 50)
    with pytest.warns(ConvergenceWarning, match="duality gap of") as caught:
        fit = gslope(X, solver=solver, max_iter=max_iter)
    assert caught[0].filename == __file__
    assert (fit.converged, fit.n_iter) == (False, max_iter)
    assert "NOT converged" in repr(fit)
    reference.assert_valid(fit)
    assert 50e-8 < fit.objective - gslope(X).objective <= fit.duality_gap


def test_portable_loops_give_the_same_answer(tmp_path):
    X = samples.factors(100, 61)
    np.save(tmp_path / "X.npy", X)
    code = (
        "import gslope, numpy; "
        "print(gslope._core.kernels, gslope.gslope(numpy.load('X.npy')).objective)"
    )
    environment = os.environ | {"GSLOPE_KERNELS": "portable"}
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=environment)
    kernels, objective = output.split()
    assert kernels == b"portable"
    assert float(objective) == pytest.approx(gslope(X).objective, abs=61e-8)


@pytest.mark.parametrize("solver", ["auto", "admm"])
def test_mixed_units_with_unpenalized_pairs(solver):
    X = load_breast_cancer().data[:, :12]
    pairs = [(0, 2), (4, 9), (0, 7), (1, 7), (5, 7), (9, 11), (0, 8), (0, 3)]
    fit = gslope(X, standardize=False, unpenalized=pairs, solver=solver, tol=1e-13)
    free = np.zeros((12, 12), bool)
    free[tuple(np.transpose(pairs))] = True
    S, penalized = np.cov(X.T, bias=True), np.triu(~free, 1)
    # U = W - S must vanish where there is no penalty, and be a subgradient elsewhere.
    dual, sizes = fit.covariance - S, np.sort(np.abs(fit.precision[penalized]))[::-1]
    assert fit.converged
    assert (
        np.abs(dual / np.outer(X.std(axis=0), X.std(axis=0)))[~penalized & ~penalized.T].max()
        < 1e-5
    )
    assert (np.sort(np.abs(dual[penalized]))[::-1].cumsum() <= 1.0001 * fit.lambdas.cumsum()).all()
    assert dual[penalized] @ fit.precision[penalized] == pytest.approx(fit.lambdas @ sizes, 1e-4)


@pytest.mark.parametrize("seed", range(60))
def test_any_combination_of_options_is_solved(seed):
    """S is positive definite, so there is an optimum, and both solvers must prove the same one."""
    rng = np.random.default_rng(seed)
    p = int(rng.integers(4, 15))
    X = samples.factors(int(rng.integers(p + 5, 200)), p, seed) * 10 ** rng.uniform(-3, 3, p)
    if seed % 3 == 0:
        X = load_breast_cancer().data[:, rng.choice(30, p, replace=False)]
    draw = np.triu(rng.random((p, p)), 1)
    draw += draw.T
    prior = {
        "forbidden": draw > rng.choice([1, 0.8]),
        "unpenalized": (draw > 0) & (draw < rng.choice([0, 0.15, 0.4])),
    }
    m = reference.upper(~prior["forbidden"] & ~prior["unpenalized"]).sum()
    falling = np.sort(rng.random(m))[::-1] * 10 ** rng.uniform(-2, 1)
    penalty, standardize = ["bh", "holm", falling, 0.1][rng.integers(4)], seed % 4 == 0
    S, values = np.cov(X.T, bias=True), []
    for solver in ("admm", "auto"):
        fit = gslope(X, penalty=penalty, standardize=standardize, solver=solver, **prior)
        problem = reference.problem_of(fit, X) if standardize else (S, fit.precision)
        values.append(reference.objective(*problem, fit.lambdas, **prior))
        assert fit.converged
        assert fit.objective == pytest.approx(values[-1], abs=1e-8)
    assert abs(values[0] - values[1]) <= 1e-8 * p


def test_unstandardized_ties_are_in_the_datas_units():
    fit = gslope(samples.factors(60, 12) * np.linspace(0.9, 1.1, 12), standardize=False, alpha=0.9)
    groups = [np.abs(fit.precision[tuple(pairs.T)]) for pairs in fit.clusters]
    assert max(map(len, groups)) > 1
    assert all(np.ptp(group) < 1e-14 for group in groups)
    assert (np.diff([group[0] for group in groups]) < -1e-10).all()


@pytest.mark.filterwarnings("ignore:the solver stopped")
def test_sweeps_that_stall_at_rounding_do_not_start_again():
    fit = gslope(samples.chain(200, 690), tol=1e-20, solver="cd")
    assert fit.duality_gap < 1e-11
    assert fit.n_iter < 100


@pytest.mark.parametrize("p", [60, 280])
def test_a_penalty_that_falls_only_far_beyond_the_edges(p):
    """Its last terms bind, though the weights' steps look only a little past the leading pairs."""
    X = samples.factors(80, p)
    m = p * (p - 1) // 2
    reference.assert_optimal(gslope(X, penalty=np.where(np.arange(m) < 0.7 * m, 0.5, 0.02)), X)

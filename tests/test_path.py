import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import reference
import samples
from gslope import penalty_sequence
from paper import gslope, gslope_path, tslope, tslope_path

both_paths = pytest.mark.parametrize("trace", [gslope_path, tslope_path])
X = samples.factors(70, 20, nu=6)


@pytest.mark.parametrize(("trace", "estimator"), [(gslope_path, gslope), (tslope_path, tslope)])
@pytest.mark.parametrize("solver", ["auto", "admm"])
def test_every_point_is_the_cold_fit(trace, estimator, solver):
    path, lambdas = trace(X, solver=solver, n_points=15), penalty_sequence("bh", 70, 20)
    cold = [estimator(X, penalty=m * lambdas, solver=solver) for m in path.multipliers]
    for fit, expected in zip(path, cold, strict=True):
        assert_allclose(fit.lambdas, expected.lambdas)
        assert_allclose(fit.partial_correlation, expected.partial_correlation, atol=2e-3)
        reference.assert_optimal(fit, X)
    assert sum(fit.n_iter for fit in path) < sum(fit.n_iter for fit in cold)


@both_paths
@pytest.mark.parametrize("unpenalized", [[], [(0, 1), (1, 2)]])
def test_the_grid_starts_where_the_graph_empties(trace, unpenalized):
    path = trace(X, unpenalized=unpenalized, forbidden=[(3, 4)], n_points=5)
    below = trace(
        X, unpenalized=unpenalized, forbidden=[(3, 4)], multipliers=[0.99 * path.multipliers[0]]
    )
    assert path[0].n_edges == len(unpenalized) < below[0].n_edges
    assert path.multipliers[-1] < 1
    assert (np.diff(path.multipliers) < 0).all()


@both_paths
def test_an_uneven_grid_is_sorted_and_solved(trace):
    path = trace(X, multipliers=[0.05, 1, 0.999, 50, 1, 0.998])
    assert path.multipliers.tolist() == [50, 1, 0.999, 0.998, 0.05]
    for fit in path:
        reference.assert_optimal(fit, X, within=1e-5)


@both_paths
@pytest.mark.parametrize("p", [1, 2])
def test_very_few_columns(trace, p):
    assert all(fit.converged for fit in trace(X[:, :p]))


def test_a_path_stays_sparse_while_it_is_read():
    table, matrix = samples.chain(200, 300), 8 * 300**2
    penalty = penalty_sequence("bh", 200, 300)
    tracemalloc.start()
    path = gslope_path(table, penalty=penalty, multipliers=np.geomspace(3, 1, 40))
    assert all(fit.precision.shape == (300, 300) for fit in path)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 3 * matrix
    assert len(pickle.dumps(path)) < 3 * matrix


@both_paths
def test_a_path_pickles_and_slices(trace):
    path = trace(X, n_points=4)
    loaded = pickle.loads(pickle.dumps(path))
    assert repr(loaded) == repr(path)
    assert_array_equal(loaded[1:][-1].precision, path[3].precision)


def test_a_path_ends_where_the_solutions_do():
    with pytest.warns(UserWarning, match="ends early"):
        path = gslope_path(X[:8], multipliers=[1, 0.5, 1e-15])
    assert path.multipliers.tolist() == [1, 0.5]


@both_paths
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"multipliers": []}, "one or more positive"),
        ({"multipliers": [1, 0]}, "one or more positive"),
        ({"n_points": 1}, "at least 2"),
        ({"penalty": 0}, "not zero"),
    ],
)
def test_bad_options(trace, options, message):
    with pytest.raises(ValueError, match=message):
        trace(X, **options)

"""The evidence beside twins, totals and shares of a whole, and its check."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import samples
from gslope import ConvergenceWarning, discover, gslope, gslope_from_covariance, metrics, simulate
from gslope._evidence import sources
from gslope._stats.collinearity import twin_choices
from gslope._stats.gram import Gram
from study import twins

both_calls = pytest.mark.parametrize("call", [discover, lambda X: gslope(X, adaptive=True)])


def chain(n, p, seed=0):
    return samples.chain(n, p, seed, correlation=0.5)


def noisy(values, noise):
    return values + noise * np.random.default_rng(1).standard_normal(values.shape)


@pytest.mark.parametrize("added", ["copies", "total"])
@pytest.mark.parametrize("noise", [0.3, 0.1, 0.03, 0.01, 0.001])
@pytest.mark.parametrize("n", [500, 5000])
def test_the_rate_holds_at_any_noise(added, noise, n):
    warnings.filterwarnings("ignore", ".*(near-duplicates|like a total|no maximum-likelihood)")
    trials = (twins.beside_a_chain(np.random.default_rng(k), added, n, noise) for k in range(6))
    scores = pd.DataFrame(map(next, trials)).mean()
    assert scores.FDR < 0.08
    assert scores.power > 0.85


@pytest.mark.parametrize("model", ["gslope", "tslope"])
def test_twins_are_reported_and_leave_the_other_edges_as_they_were(model):
    frame = pd.DataFrame(chain(2000, 12)).add_prefix("x")
    frame["x4"] = 70 + 10 * frame.x4
    both = frame.assign(pounds=(2.2046 * frame.x4).round(), less=noisy(-frame.x4, 0.1))
    with pytest.warns(UserWarning, match="'x4', column 'pounds' and column 'less'.*cannot say"):
        found = discover(both, model=model)
    assert found.converged
    assert pickle.loads(pickle.dumps(found)).twins == (("x4", "pounds", "less"),)
    alone = discover(frame, model=model)
    assert alone.twins == ()
    assert_allclose(found.estimate[:12, :12], alone.estimate, atol=0.03 * (model == "tslope"))
    assert_array_equal(found.fit.adjacency[12:], [np.arange(14) == 4] * 2)
    assert_allclose(found.estimate[4, 12:], [1, -1], atol=1e-3)


@pytest.mark.parametrize("noise", [1e-3, 1e-4, 1e-6])
def test_a_copy_that_differs_by_rounding_leaves_a_certified_fit(noise):
    warnings.filterwarnings("ignore", ".*near-duplicates|no maximum-likelihood")
    X = chain(500, 30)
    assert discover(np.c_[X, noisy(X[:, :25:5], noise)]).converged


def test_prior_knowledge_holds_for_a_twin_too():
    X = chain(500, 6)
    with pytest.warns(UserWarning, match="near-duplicates"):
        found = discover(np.c_[X, noisy(X[:, 1], 0.05)], forbidden=[(1, 6)], unpenalized=[(4, 6)])
    assert_array_equal(found.fit.adjacency[6], np.arange(7) == 4)


def test_an_adaptive_fit_lightens_no_false_edge_of_a_twin():
    X = chain(5000, 30)
    X = np.c_[X, noisy(X[:, :25:5], 0.01)]
    for call in (gslope, lambda X, **o: gslope_from_covariance(np.cov(X.T), len(X), **o)):
        with pytest.warns(UserWarning, match="near-duplicates"):
            fit = call(X, adaptive=True)
        assert fit.converged
        assert metrics.fdr(fit.adjacency[:30, :30], simulate.graph("band", 30)) < 0.2


@both_calls
@pytest.mark.parametrize("constraint", ["centred", "rounded shares", "indicators"])
def test_a_sum_constraint_is_refused_by_name(call, constraint):
    X = chain(1000, 40)
    sizes = np.exp(X[:, :8] / 2)
    X[:, :8] = {
        "centred": X[:, :8] - X[:, :8].mean(axis=1, keepdims=True),
        "rounded shares": (100 * sizes / sizes.sum(axis=1, keepdims=True)).round(1),
        "indicators": np.eye(8)[np.random.default_rng(0).integers(8, size=1000)],
    }[constraint]
    with pytest.raises(ValueError, match="column 0, .* and 4 more are linearly dependent"):
        call(X)
    if constraint == "indicators":
        assert call(X[:, 1:]).converged


def test_centring_every_row_is_refused():
    X = chain(1000, 40)
    with pytest.raises(ValueError, match="36 more are linearly dependent.*before that step"):
        discover(X - X.mean(axis=1, keepdims=True))


@pytest.mark.parametrize("noise", [0, 0.01])
def test_totals_are_named_and_set_aside(noise):
    X = chain(1000, 20)
    totals = noisy(np.c_[X[:, :3].sum(axis=1), X[:, 5:15].mean(axis=1)], noise)
    with pytest.warns(UserWarning, match="column 2[01] is linearly dependent on.*of column 2[01]"):
        found = discover(np.c_[X, totals])
    assert found.converged
    assert_array_equal(found.fit.adjacency, np.pad(discover(X).fit.adjacency, (0, 2)))


def test_the_check_finds_a_total_among_more_columns_than_rows():
    warnings.filterwarnings("ignore", "no maximum-likelihood")
    X = chain(60, 62)
    with pytest.warns(ConvergenceWarning, match="column 62 fails its check"):
        assert not discover(np.c_[X, X[:, :3].sum(axis=1)]).converged
    assert discover(X).converged


@both_calls
def test_the_check_finds_evidence_that_settled_on_nonsense(monkeypatch, call):
    X = chain(1000, 10)
    weigh = sources._core.weigh_evidence

    def ran_away(*arguments):
        found = weigh(*arguments)
        rows, cols, probability, estimate, _ = found[0]
        is_pair = (rows == 2) & (cols == 7)
        probability[is_pair], estimate[is_pair] = 1, 0.4
        return found

    monkeypatch.setattr(sources._core, "weigh_evidence", ran_away)
    with pytest.warns(ConvergenceWarning, match="column 2 and column 7 fails its check"):
        assert not call(X).converged


def test_twins_form_no_chain():
    S = samples.chain_covariance(5, 0.995)  # each is a twin of the next, but not of the one after
    assert twin_choices(Gram(S), 8000)[-1] == ((0, 1), (2, 3))


@pytest.mark.parametrize(("n", "correlation"), [(3000, 0.99), (1000, 0.995), (5000, 0.997)])
def test_neighbours_on_a_smooth_curve_are_neither_twins_nor_totals(n, correlation):
    warnings.filterwarnings("ignore", ".*near-duplicates")  # the last has no link of its own
    band = simulate.graph("band", 20)
    for seed in range(10):
        found = discover(samples.chain(n, 20, seed, correlation=correlation))
        assert found.converged
        assert metrics.f1_score(found.fit, band) > 0.9


def test_a_total_stands_out_from_a_smooth_curve():
    X = samples.chain(1000, 20, correlation=0.996)
    warnings.filterwarnings("ignore", ".*near-duplicates")
    with pytest.warns(UserWarning, match="^column 20 is linearly dependent"):
        found = discover(np.c_[X, noisy(X[:, 3:9].sum(axis=1), 0.01)])
    assert metrics.f1_score(found.fit.adjacency[:20, :20], simulate.graph("band", 20)) > 0.9


@both_calls
@pytest.mark.parametrize("rounded", ["mean", "shares"])
def test_a_loose_relation_that_links_every_pair_fails_the_check(call, rounded):
    ratings, sizes = chain(1000, 20).round().clip(-2, 2), np.exp(chain(1000, 40) / 3)
    X, remedied = {
        "mean": (np.c_[ratings, ratings.mean(axis=1).round(1)], ratings),
        "shares": ((100 * sizes / sizes.sum(axis=1, keepdims=True)).round(), sizes),
    }[rounded]
    cause = {"mean": "like a total beside", "shares": "nearly all linked to each other"}[rounded]
    with pytest.warns(ConvergenceWarning, match=f"column 0, .* {cause}"):
        assert not call(X).converged
    assert call(remedied).converged


@pytest.mark.parametrize("seed", range(8))
def test_dense_clusters_of_one_sign_pass_the_check(seed):
    rng = np.random.default_rng(seed)
    blocks = np.kron(np.eye(4), np.ones((12, 12)))
    pairs = np.triu(blocks * (rng.random(blocks.shape) < 0.7), 1)
    precision = pairs + pairs.T + (0.5 - np.linalg.eigvalsh(pairs + pairs.T)[0]) * np.eye(48)
    assert discover(simulate.sample(np.linalg.inv(precision), 2000, random_state=rng)).converged


def test_the_clique_of_a_hidden_factor_passes_the_check():
    X = samples.chain(20_000, 11, correlation=0)
    found = discover(X[:, 1:] + X[:, :1])
    assert (found.converged, found.fit.n_edges) == (True, 45)


@pytest.mark.parametrize("blocks", [1, 2])
def test_a_sum_that_is_constant_but_for_rounding_fails_the_check(blocks):
    sizes = np.exp(chain(1000, 10 * blocks)).reshape(1000, blocks, 10)
    shares = (100 * sizes / sizes.sum(axis=2, keepdims=True)).reshape(1000, -1).round()
    with pytest.warns(ConvergenceWarning, match="column 0, .* more are all but linearly dependent"):
        assert not discover(shares).converged


def test_three_columns_with_a_constant_sum_are_refused():
    X = chain(1000, 3)
    with pytest.raises(ValueError, match="column 1 and column 2 are linearly dependent"):
        discover(X - X.mean(axis=1, keepdims=True))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_total_of_two_is_found_before_its_items(sign):
    X = chain(1000, 12)
    with pytest.warns(UserWarning, match="^column 0 is linearly dependent on column 1 and col"):
        found = discover(np.c_[X[:, 0] + sign * X[:, 5], X])
    assert_array_equal(found.fit.adjacency, np.pad(discover(X).fit.adjacency, (1, 0)))


def test_a_wide_share_is_no_total():
    X = chain(5000, 20) * np.r_[4, np.ones(19)]
    with pytest.raises(ValueError, match="like shares of a whole"):
        discover(X - X.mean(axis=1, keepdims=True))


def test_a_change_score_goes_and_what_it_came_from_stays():
    X = samples.chain(500, 6, correlation=0.8)
    with pytest.warns(
        UserWarning, match="^column 6 is linearly dependent on column 0 and column 1"
    ):
        discover(np.c_[X, X[:, 1] - X[:, 0]])


@pytest.mark.parametrize("weights", ["signs", "component"])
def test_a_score_with_weights_of_both_signs_is_a_total(weights):
    X = chain(1000, 30)
    signs = np.random.default_rng(0).choice([-1, 1], 30)
    score = X @ (signs if weights == "signs" else np.linalg.svd(X, full_matrices=False)[2][1])
    with pytest.warns(UserWarning, match="^column 30 is linearly dependent"):
        found = discover(np.c_[X, score])
    assert found.converged
    assert_array_equal(found.fit.adjacency, np.pad(discover(X).fit.adjacency, (0, 1)))


# In the last, a column first looks like a total by chance.
@pytest.mark.parametrize(
    ("n", "p", "copies"), [(70, 80, 15), (63, 70, 37), (20, 28, 10), (57, 90, 43)]
)
def test_repeated_rows_are_not_blamed_on_the_columns(n, p, copies):
    X = chain(n, p)
    X = np.r_[X, X[:copies]]
    warnings.filterwarnings("ignore", "no maximum-likelihood")
    assert_array_equal(discover(X).probability, discover(X[:n]).probability)
    with pytest.warns(ConvergenceWarning, match="If rows are repeated.*n_samples"):
        assert not discover(X, null="normal").converged
    assert discover(X, n_samples=n).converged


def test_evidence_that_breaks_down_names_the_cause(monkeypatch):
    def break_down(*_):
        raise ValueError("the correlations are indefinite")

    monkeypatch.setattr(sources._core, "weigh_evidence", break_down)
    with pytest.raises(ValueError, match="broke down.*If rows are repeated"):
        discover(np.tile(chain(70, 80), (3, 1)), null="normal")


def test_a_removed_component_is_named_as_a_cause():
    X = chain(1000, 30)
    component = np.linalg.svd(X, full_matrices=False)[2][1]
    warnings.filterwarnings("ignore", "no maximum-likelihood")
    with pytest.warns(ConvergenceWarning, match="principal components were added or removed"):
        assert not discover(X - np.outer(X @ component, component)).converged


def test_loose_twins_stay_unless_the_evidence_cannot_settle(monkeypatch):
    X = chain(60, 10)
    X = np.c_[X, noisy(X[:, 4], 0.4)]
    assert discover(X).twins == ()
    monkeypatch.setattr(sources, "_QUICK_COLUMNS", 0)
    monkeypatch.setattr(sources, "_PATIENCE", 2)
    with pytest.warns(UserWarning, match="near-duplicates"):
        found = discover(X)
    assert (found.converged, found.twins) == (True, ((4, 10),))

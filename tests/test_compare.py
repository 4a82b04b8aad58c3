"""The statistics of compare: estimates against least squares, and rates against their promise."""

import itertools
import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, signal, stats
from threadpoolctl import threadpool_limits

import reference
import samples
from gslope import _core, adjust, compare
from gslope._compare.blocks import PermutationScheme
from gslope._compare.permutation_tests import core_pairs
from gslope._stats.design import Design, rotated_residuals
from study import group_designs
from study.kinds import KINDS, MORE_KINDS
from study.series import ideal_band

P = 8
RANKS, KEEP, STUDENT = {"correlation": "spearman"}, {"nan_policy": "keep"}, {"model": "tslope"}
AS_IT_IS = {"model": "gslope", "correlation": "pearson"}


def differing(sizes=(300, 300), p=P, seed=0, nu=None):
    """Chains, whose first edge has the other sign in the last group."""
    X, groups = samples.chain(sum(sizes), p, seed, nu), np.repeat(range(len(sizes)), sizes)
    X[groups == len(sizes) - 1, 0] *= -1
    return X, groups


def partial_correlations(X):
    precision = np.linalg.inv(np.cov(X.T))
    return 2 * np.eye(len(precision)) - precision / np.sqrt(np.outer(*[np.diag(precision)] * 2))


def different_pairs(result, rate=0.005):
    return np.argwhere(np.triu(result.q_values <= rate, 1)).tolist()


def observed(X, groups, neighbours):
    n, pairs = len(X), X.shape[1] * (X.shape[1] - 1) // 2
    rows = _core.GroupedRows(np.asfortranarray(X), [1] * n, groups.tolist(), [n])
    return rows.permute(neighbours, *np.ones((3, pairs)), None, 1, 0, 1, None)


def test_a_changed_edge_is_found_with_its_values_and_its_nodes():
    X, groups = differing()
    result = compare(pd.DataFrame(X, columns=list("abcdefgh")), np.take(["x", "y"], groups))
    truth = partial_correlations(samples.chain(10**5, P))[0, 1]
    (row,) = result.to_frame(fdr=0.005).itertuples()
    assert (row.source, row.target, result.p_value) == ("a", "b", 0.001)
    assert_allclose((row.estimate_x, row.estimate_y), (truth, -truth), atol=0.1)
    assert row.lower < -2 * truth < row.upper < row.lower + 0.4
    assert row.difference == pytest.approx(row.estimate_y - row.estimate_x)
    assert np.flatnonzero(result.node_q_values <= 0.01).tolist() == [0, 1]
    assert (result.groups, result.group_sizes, result.converged) == (("x", "y"), (300, 300), True)
    assert_array_equal(result.q_values, result.q_values.T)


@pytest.mark.parametrize("nu", [None, 9])
def test_the_errors_are_the_spread_of_the_estimates(nu):
    tables = (differing((100, 300), 5, seed, nu) for seed in range(100))
    results = [compare(X, groups, n_permutations=49) for X, groups in tables]
    spread = np.std([each.estimate for each in results], axis=0)
    errors = np.mean([each.standard_error for each in results], axis=0)
    assert_allclose(errors[:, 2:, 2:], spread[:, 2:, 2:], rtol=0.25)


def test_three_groups():
    result = compare(*differing((150, 200, 250)))
    assert different_pairs(result) == [[0, 1]]
    assert np.sign(result.estimate[:, 0, 1]).tolist() == [1, 1, -1]
    assert list(result.to_frame())[3:] == ["estimate_0", "estimate_1", "estimate_2"]


@pytest.mark.parametrize("correlation", [0.6, 1 - 1e-7])
def test_each_pair_is_estimated_by_least_squares_on_the_neighbours(correlation):
    """At the second correlation, single precision could not."""
    X, groups = samples.chain(300, 12, correlation=correlation), np.arange(300) % 3
    given = [2, 5, 9]
    found = observed(X, groups, [[k for k in given if k != node] for node in range(12)])
    for pair, ends in enumerate(zip(*core_pairs(12), strict=True)):
        columns = [*ends, *(k for k in given if k not in ends)]
        exact = [partial_correlations(X[groups == g][:, columns])[0, 1] for g in range(3)]
        if not set(ends) & set(given):
            assert_allclose(found.estimate[pair], exact, atol=2e-5)
        if np.abs(r := found.estimate[pair]).max() < 0.3:  # where the series is Fisher's transform
            z, weights = np.arctanh(r), found.information[pair] * (1 - r**2) ** 2
            cochran = weights @ (z - np.average(z, weights=weights)) ** 2
            assert found.statistic[pair] == pytest.approx(cochran, rel=0.01)


@pytest.mark.parametrize("p", [9, 210])
def test_any_neighbours_give_what_numpy_does(p):
    X, groups, rng = samples.factors(400, p), np.arange(400) % 3 // 2, np.random.default_rng(0)
    others = [rng.permutation(np.delete(np.arange(p), node)) for node in range(p)]
    neighbours = [each[: node % 37].tolist() for node, each in enumerate(others)]
    exact = [
        reference.neighbour_partials(X[groups == g], neighbours)[core_pairs(p)] for g in (0, 1)
    ]
    assert_allclose(observed(X, groups, neighbours).estimate.T, exact, atol=1e-5)


def test_a_pair_gains_nothing_by_being_made_neighbours():
    """Or those that are added because they look different would then look more so."""
    X, groups = differing((40, 60), 4)
    apart, joined = (
        observed(X, groups, near).statistic[0]
        for near in ([[2], [3], [], []], [[2, 1], [3, 0], [], []])
    )
    assert apart == pytest.approx(joined, rel=1e-5)


def test_the_global_p_value_is_that_of_all_permutations():
    """Two columns have one pair, whose test is Fisher's, here enumerated."""
    X, subjects = samples.chain(160, 2, seed=3), np.arange(8).repeat(20)
    X = stats.zscore(X.reshape(2, 80, 2), axis=1).reshape(160, 2)

    def distance(chosen):
        inside = np.isin(subjects, chosen)
        a, b = (np.corrcoef(X[rows].T)[0, 1] for rows in (inside, ~inside))
        return abs(np.arctanh(a) - np.arctanh(b))

    distances = np.array([distance(each) for each in itertools.combinations(range(8), 4)])
    exact = np.mean(distances >= distances[0] * (1 - 1e-9))
    result = compare(X, subjects >= 4, subjects=subjects, n_permutations=20_000)
    assert 0.1 < exact < 0.9
    assert_allclose(
        [result.p_value, result.q_values[0, 1], *result.node_p_values], exact, atol=0.04
    )


@pytest.mark.parametrize("options", [{}, RANKS, STUDENT, KEEP, STUDENT | KEEP])
def test_means_and_scales_change_nothing(options):
    X, groups = differing()
    if "nan_policy" in options:
        X[::7, 3] = np.nan
    moved = np.where(groups[:, None], X * np.geomspace(1e-3, 1e3, P) + 50, X)
    one, other = (compare(each, groups, n_permutations=199, **options) for each in (X, moved))
    assert_allclose(one.estimate, other.estimate, atol=1e-4)
    assert_allclose(one.q_values, other.q_values, atol=0.02)


def lacking(X, groups):
    return np.where((np.random.default_rng(0).random(X.shape) < 0.3) & groups[:, None], np.nan, X)


def floored(X, groups):
    return np.digitize(X - groups[:, None], [-1, -0.3, 0.3, 1]).astype(float)


def batched(X, groups):
    batches = np.arange(len(X)) // 2
    effects = 3 * np.random.default_rng(0).standard_normal((len(X), X.shape[1]))[batches]
    return adjust(X + effects, covariates={"batch": batches.astype(str)})


def with_outlier(X, groups):
    """In a row that depends on the values, so that it may be in either group."""
    return X * np.where(np.arange(len(X)) == X[:, 0].argsort()[len(X) // 3], 1000, 1)[:, None]


TABLES = {
    "normal": (lambda X, _: X, {}),
    "skewed in one group": (lambda X, g: np.where(g[:, None], np.exp(X), X), {}),
    "ratings at the floor": (floored, {}),
    "missing values in one group": (lacking, {}),
    "missing values, Student": (lacking, STUDENT),
    "batches of two": (batched, {}),
    "an outlier": (with_outlier, {}),
}


@pytest.mark.parametrize("name", TABLES)
def test_every_kind_of_table_shows_the_difference_at_its_size(name):
    spoil, options = TABLES[name]
    X, groups = differing((1000, 1000), seed=1)
    result = compare(spoil(X, groups), groups, **options)
    assert different_pairs(result) == [[0, 1]]
    exact = [partial_correlations(X[groups == g])[0, 1] for g in (0, 1)]
    assert_allclose(result.estimate[:, 0, 1], exact, atol=0.15)


def test_an_adjusted_table_keeps_each_groups_correlations():
    """Also in small batches of skewed values, whose quietest rows are not typical."""
    X, groups = differing((900, 900), 2)
    adjusted = adjust(
        np.exp(X / 2), covariates=(np.arange(1800) // (2 + groups) + 1e4 * groups).astype(str)
    )
    exact = [np.corrcoef(adjusted.values[groups == g].T)[0, 1] for g in (0, 1)]
    assert_allclose(compare(adjusted, groups, **AS_IT_IS).estimate[:, 0, 1], exact, atol=0.01)


@pytest.mark.parametrize("options", [RANKS, STUDENT, KEEP])
def test_an_adjusted_table_combines_with_the_options(options):
    X, groups = differing()
    age = np.random.default_rng(1).standard_normal(len(X)) + groups
    if options is KEEP:
        X.flat[::19] = np.nan
    adjusted = adjust(X + 2 * age[:, None], covariates={"age": age, "site": ["a", "b", "c"] * 200})
    assert different_pairs(compare(adjusted, groups, **options)) == [[0, 1]]


def with_a_factor(X, groups):
    """The second group is then measured in other units."""
    rng, (n, p) = np.random.default_rng(0), X.shape
    X = X + np.outer(rng.standard_normal(n), rng.standard_normal(p))
    return adjust(np.where(groups[:, None], X * np.geomspace(0.3, 3, p), X), n_factors=1)


@pytest.mark.parametrize("options", [{}, RANKS, STUDENT])
def test_a_factor_is_taken_out_on_each_groups_scale(options):
    X, groups = differing((500, 500), 50)
    assert different_pairs(compare(with_a_factor(X, groups), groups, **options)) == [[0, 1]]


@pytest.mark.filterwarnings("ignore:.*too few to tell")
def test_factors_cost_a_small_group_its_rows():
    groups = np.repeat((0, 1), (16, 184))
    tables = (
        samples.factors(200, 50, seed) + samples.factors(200, 50, seed + 99) for seed in range(40)
    )
    assert_honest([compare(adjust(X, n_factors=6), groups, n_permutations=49) for X in tables])


HIDING = {
    "missing": (
        lambda X: np.where(np.random.default_rng(0).random(X.shape) < 0.3, np.nan, X),
        KEEP,
    ),
    "binary": (lambda X: X > 0, RANKS),
    "t(4)": (lambda X: X / stats.chi(4).rvs((len(X), 1), random_state=0), STUDENT),
}


@pytest.mark.parametrize("name", HIDING)
def test_large_differences_keep_their_size_and_do_not_spread(name):
    """Draws and weights from the pooled rows would pull both groups towards those."""
    spoil, options = HIDING[name]
    X = np.vstack([samples.chain(5000, P, seed, correlation=r) for seed, r in enumerate((0, 0.7))])
    frame = compare(spoil(X), np.repeat((0, 1), 5000), **options).to_frame(fdr=0.005)
    truth = partial_correlations(samples.chain(10**5, P, correlation=0.7))[
        frame.source, frame.target
    ]
    assert (frame.target - frame.source).tolist() == [1] * (P - 1)
    assert np.mean(frame.difference - truth) == pytest.approx(0, abs=0.03)


def test_a_hub_that_a_small_group_alone_has_does_not_spread():
    """Its leaves are correlated there, and the pooled rows hardly show why."""
    at_the_hub = among_leaves = 0
    for seed in range(10):
        X = np.random.default_rng(seed).standard_normal((3100, 20))
        X[:100, 1:] += 0.4 * X[:100, [0]]
        is_found = np.triu(compare(X, np.arange(3100) < 100, n_permutations=99).q_values <= 0.05)
        at_the_hub += is_found[0].sum()
        among_leaves += is_found[1:].sum()
    assert at_the_hub > 40
    assert among_leaves < 0.1 * at_the_hub


def assert_honest(results):
    """The bounds are passed by chance less than once in a thousand."""
    p_values, edges = np.transpose([(each.p_value, each.q_values.min()) for each in results])
    most = stats.binom.isf(0.0005, len(p_values), 0.1)
    assert np.count_nonzero(p_values <= 0.1) <= most >= np.count_nonzero(edges <= 0.1)
    assert 0.35 < p_values.mean() < 0.75


def test_an_outlying_row_or_cell_hides_no_difference():
    X, groups = differing()
    result = compare(with_outlier(X, groups), groups)
    assert "far beyond all others" in result.treatment.text
    X[7, 1] = 999
    assert different_pairs(result) == different_pairs(compare(X, groups)) == [[0, 1]]


def test_the_coarse_ranks_of_a_small_group_are_no_difference():
    tables = (samples.chain(312, P, seed, correlation=0.9) for seed in range(60))
    assert_honest([compare(X, np.arange(312) < 12, n_permutations=49, **RANKS) for X in tables])


def test_ratings_near_the_floor_in_one_group_are_no_difference():
    is_low, alarms = np.arange(1013) < 175, 0
    for seed in range(20):
        X = np.digitize(samples.chain(1013, 15, seed) - is_low[:, None], [0, 0.7, 1.3, 1.9])
        alarms += compare(X, is_low, n_permutations=99).p_value <= 0.05
    assert alarms <= 3


def test_the_verdict_does_not_hang_on_one_draw():
    rng, is_first = np.random.default_rng(7), np.arange(300) < 150
    X = rng.standard_normal((300, 10))
    X[is_first, 1] = 0.5 * X[is_first, 0] + np.sqrt(0.75) * X[is_first, 1]
    X[rng.random(X.shape) < 0.1] = np.nan
    p_values = [compare(X, is_first, random_state=seed).p_value for seed in range(20)]
    assert 0.01 < min(p_values) < max(p_values) < 3 * min(p_values)


def test_subjects_of_unlike_sizes_are_warned_of():
    subjects = np.r_[:100, np.arange(100, 112).repeat(10)]
    with pytest.warns(UserWarning, match=r"1 row\(s\) on average in one group and 10 in"):
        compare(*differing((100, 120)), subjects=subjects, n_permutations=19)


@pytest.mark.parametrize(
    "name",
    [
        "normal",
        "ratings at the floor",
        "missing values in one group",
        "batches of two",
        "an outlier",
    ],
)
def test_alike_groups_raise_few_alarms(name):
    spoil, options = TABLES[name]
    groups = np.repeat((0, 1), (100, 300))
    tables = (spoil(samples.chain(400, 6, seed), groups) for seed in range(60))
    assert_honest([compare(X, groups, n_permutations=49, **options) for X in tables])


def series(seed):
    return signal.lfilter([1], [1, -0.8], samples.chain(1200, P, seed), axis=0)


def test_subjects_move_as_one():
    subjects = np.arange(20).repeat(60)
    given = {"groups": subjects % 2, "n_permutations": 99}
    assert_honest([compare(series(seed), subjects=subjects, **given) for seed in range(60)])


@pytest.mark.parametrize("kind", ["AR 0.6", "band-passed", "AR and t", "own networks"])
def test_a_series_moves_in_blocks(kind):
    make, groups, results = (KINDS | MORE_KINDS)[kind], np.repeat((0, 1), 400), []
    for rng in map(np.random.default_rng, range(60)):
        X = np.vstack([make(samples.chain_covariance(P, 0.4), 400, rng) for _ in range(2)])
        results.append(compare(X, groups, n_permutations=49))
    assert_honest(results)


def test_and_still_shows_a_difference():
    X = np.vstack([KINDS["AR 0.6"](samples.chain_covariance(P, 0.4), 400, rng) for rng in (0, 1)])
    X[400:, 0] *= -1
    found = compare(X, np.repeat((0, 1), 400))
    assert different_pairs(found, 0.05) == [[0, 1]]
    assert "blocks of about" in found.treatment.text


def test_waves_that_no_block_holds_raise_few_alarms():
    make, S = MORE_KINDS["panel by wave"], samples.chain_covariance(15, 0.3)
    rngs = map(np.random.default_rng, range(20))
    tables = (np.vstack([make(S, 300, rng) for _ in range(2)]) for rng in rngs)
    results = [compare(X, np.arange(600) < 300, n_permutations=49) for X in tables]
    assert sum(each.p_value <= 0.05 for each in results) <= 3


@pytest.mark.parametrize("people", [10, 20])
def test_the_runs_of_a_few_people_raise_few_alarms(people):
    alarms = 0
    for seed in range(30):
        means = np.random.default_rng(seed + 77).standard_normal((people, P)) / 2
        X = samples.chain(1200, P, seed) + means.repeat(1200 // people, axis=0)
        alarms += compare(X, np.arange(1200) < 600, n_permutations=49).p_value <= 0.05
    assert alarms <= 5


@pytest.mark.parametrize(("people", "length"), [(6, 300), (10, 200)])
def test_and_so_do_their_series_whose_networks_differ_a_little(people, length):
    design, S = group_designs.series(people, length, named=False), samples.chain_covariance(15, 0.3)
    tables = (design(S, S, np.random.default_rng(seed)) for seed in range(60))
    assert_honest([compare(**given, n_permutations=49) for given in tables])


def test_labels_at_random_need_blocks_only_if_each_has_its_own_series():
    groups, X = np.random.default_rng(0).permutation(1200) % 2, series(0)
    assert "one by one" in compare(X, groups, n_permutations=19).treatment.text
    X[groups == 0], X[groups == 1] = series(1)[:600], series(2)[:600]
    assert "blocks" in compare(X, groups, n_permutations=19).treatment.text


def test_a_difference_between_groups_is_no_memory():
    X = np.vstack(
        [samples.chain(1000, P, seed, correlation=r) for seed, r in enumerate((-0.4, 0.4))]
    )
    assert "one by one" in compare(X, np.repeat((0, 1), 1000), n_permutations=19).treatment.text


def test_filtered_scans_with_fewer_directions_than_columns():
    X = np.vstack([ideal_band(samples.chain(156, 70, seed), None, 0.06) for seed in range(2)])
    result = compare(X, np.repeat((0, 1), 156), n_permutations=99)
    assert result.converged
    assert result.p_value > 0.05


def test_labels_are_swapped_within_a_subject():
    """Rows that nearly repeat show a change that is far too small for independent groups."""
    before = samples.chain(200, P)
    after = before + 0.05 * samples.chain(200, P, seed=1)
    after[:, 0] += 0.1 * before[:, 1]
    X, groups = np.vstack((before, after)), np.repeat((0, 1), 200)
    assert compare(X, groups, subjects=np.tile(range(200), 2)).q_values[0, 1] < 0.005
    with pytest.warns(UserWarning, match="pass those people as subjects"):
        assert compare(X, groups).p_value > 0.5


@pytest.mark.parametrize(
    ("memberships", "count"),
    [
        (["a", "a", "a", "b", "b", "b"], 10),
        (["a", "a", "b", "b", "b"], 10),
        (["ab"] * 5, 16),
        (["ab", "ab", "a", "b", "b"], 12),
        (["abc", "abc"], 6),
        (["a", "b", "c", "c"], 6),
    ],
)
def test_permutations_are_counted_up_to_renaming(memberships, count):
    pairs = [("abc".index(g), subject) for subject, own in enumerate(memberships) for g in own]
    groups, subjects = np.random.default_rng(0).permutation(pairs * 3).T
    units = PermutationScheme.of(groups, subjects)
    assert np.exp(units.log_count) == pytest.approx(count)
    assert_array_equal(groups[units.order], units.groups.repeat(units.sizes))


def test_too_few_subjects_or_permutations_are_warned_of():
    X, groups = differing()
    with pytest.warns(UserWarning, match="only 10 distinct way"):
        result = compare(X, groups, subjects=np.arange(6).repeat(100))
    assert result.p_value > 0.07 < result.q_values.min()
    with pytest.warns(UserWarning, match="n_permutations=9 .* at least 199"):
        assert compare(X, groups, n_permutations=9).p_value == 0.1


def test_rotated_residuals_are_uncorrelated_and_keep_their_products():
    rng, n = np.random.default_rng(0), 30
    batches, numbers = rng.integers(6, size=n), rng.standard_normal((n, 2))
    covariates = np.column_stack((numbers, numbers.sum(axis=1), batches == 2))
    spanned = linalg.orth(np.column_stack((covariates, np.eye(6)[batches])))
    rotation, is_left = rotated_residuals(np.eye(n), Design(batches, covariates, np.ones(n)))
    assert_allclose(rotation @ rotation.T, np.eye(n - 8), atol=1e-12)
    assert_allclose(rotation.T @ rotation, np.eye(n) - spanned @ spanned.T, atol=1e-12)
    assert_array_equal(np.abs(rotation).argmax(axis=1), np.flatnonzero(is_left))


def test_uneven_weights_leave_the_pairs_ranks_uniform():
    """So one in ten tables has a pair at the top of its ten permutations. The error is 0.005."""
    rng, n, p = np.random.default_rng(0), 40, 10
    weights, ones = np.where(np.arange(45) < 2, 12, 0.5), np.ones(45)
    ranks = np.array(
        [
            _core.GroupedRows(rng.standard_normal((p, n)).T, [1] * n, [0, 1] * (n // 2), [n])
            .permute([[]] * p, weights, ones, ones, None, 9, seed * 10, 1, None)
            .pooled_ranks
            for seed in range(4000)
        ]
    )
    assert np.mean(ranks == 1) * 45 == pytest.approx(0.1, abs=0.015)
    assert 10 < np.mean(ranks[:, :2] <= 5) / np.mean(ranks[:, 2:] <= 5) < 50


def test_an_edge_of_one_group_alone_outranks_as_large_a_difference_about_zero():
    """Two pairs of columns, uncorrelated with each other, have these values of Fisher's z."""
    noise = np.random.default_rng(0).standard_normal((2, 200, 4))
    X = np.vstack([np.linalg.qr(each - each.mean(axis=0))[0] for each in noise])
    z = np.repeat([[0.2, 0.11], [0, -0.11]], 200, axis=0)
    X[:, [1, 3]] += np.sinh(z) * X[:, [0, 2]]
    rows = _core.GroupedRows(np.asfortranarray(X), [1] * 400, [0] * 200 + [1] * 200, [400])
    found = rows.permute([[]] * 4, *np.ones((3, 6)), None, 5000, 0, 1, None)
    assert found.statistic[0] < found.statistic[5]
    assert found.pooled_ranks[0] < found.pooled_ranks[5] / 2


@pytest.mark.parametrize("options", [{}, RANKS | KEEP])
def test_the_answer_depends_on_the_seed_and_not_on_the_threads(options):
    X, groups = differing(p=70)
    X = lacking(floored(X, groups), groups) if options else X

    def answer(threads, seed):
        with threadpool_limits(threads):
            return pickle.dumps(compare(X, groups, n_permutations=39, random_state=seed, **options))

    assert answer(1, 0) == answer(3, 0) != answer(1, 1)


def test_a_comparison_is_immutable_and_pickles():
    result = compare(*differing(), n_permutations=99)
    again = pickle.loads(pickle.dumps(result))
    assert repr(again) == repr(result)
    pd.testing.assert_frame_equal(again.to_frame(), result.to_frame())
    with pytest.raises(FrozenInstanceError):
        again.p_value = 0
    with pytest.raises(ValueError, match="read-only"):
        again.q_values[0, 1] = 0


def test_progress_counts_every_permutation(capsys):
    with threadpool_limits(2):
        compare(*differing(), n_permutations=100, progress=True)
    assert "250/250" in capsys.readouterr().err


def test_the_subtypes_of_tumours_differ(data):
    genes = pd.read_csv(data / "breast_tumours.csv")
    result = compare(genes, "group", n_permutations=99)
    assert (result.groups, result.group_sizes) == (("Basal-like", "Luminal A"), (95, 231))
    assert result.p_value <= 0.02

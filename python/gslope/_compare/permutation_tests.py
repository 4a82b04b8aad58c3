"""The tests of the whole network, the nodes and the pairs. docs/method.md has the reasons.

They take three runs of permutations. A preliminary run estimates each pair's scale, which is the
mean of its Cochran's Q. The second tests the whole network, and the third the nodes, the pairs and
the strengths.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from .. import _core
from .._evidence.checks import LIKELY
from .._stats.multiple_testing import benjamini_hochberg
from .._stats.regression import MOST_NEIGHBOURS, ROWS_PER_SLOPE
from .._support.messages import Progress
from .._support.types import Floats, Positions
from .blocks import Blocks
from .pool import Pool

_POSSIBLE = 0.1  # two nodes may be neighbours if their pooled edge probability is above this
_CLEAR_E_VALUE = 0.01  # a difference is clear if fewer pairs are expected to match it by chance
_MAY_DIFFER = 0.2  # a lenient p-value, since a false alarm here only costs some power
# The preliminary run is short, since its scales only add power to the global test.
_PRELIMINARY_SHARE, _FEWEST_PRELIMINARY = 0.2, 50
_LEAST_SCALE = 1e-4  # if no permutation moves a pair, its statistic is only rounding error
# A pair counts as having at least this many observed rows, within these shares of all rows. Fewer
# show mostly a few coincidences, whose tails are longer than those of completed tables.
_FEWEST_OBSERVED, _LEAST_RATIO_BOUNDS = 100, (0.1, 0.25)
_MOST_ADDED_BY_DRAWS = 3  # any more of Q comes from the curvature of a large difference


class GlobalTest(NamedTuple):
    """The test of the whole network, and what the local tests take from it."""

    p_value: float
    weights: Floats  # of each pair, in the order of `core_pairs`
    scales: Floats
    probability: Floats  # of an edge, p x p, raised where the groups clearly differ
    clearly_differs: NDArray[np.bool_]  # p x p


class LocalTests(NamedTuple):
    q_values: Floats  # of each pair
    node_p_values: Floats
    estimate: Floats  # by group and pair
    information: Floats  # its inverse variance if the rows were normal, independent and observed
    inflation: Floats  # the factor by which the variance in one completed table is larger
    signs: Floats  # by which each estimate is multiplied in its group's strengths
    strength_p_values: Floats  # of each node, and last of the whole network


class Permuter:
    """Runs the tests on its own copy of a pool's completed tables."""

    def __init__(
        self, pool: Pool, blocks: Blocks, rng: np.random.Generator, threads: int, progress: Progress
    ) -> None:
        self.rng, self.threads, self.progress = rng, threads, progress
        self.freedom = len(pool.sizes) - 1
        self.rows = blocks.scheme(pool).for_core(pool.rows)
        self.fewest_rows = int(blocks.row_share * pool.sizes.min())  # an effective sample size
        pairs = core_pairs(pool.n_features)
        observed, is_separate = pool.observed_shares_at(pairs), pool.is_separate[pairs]
        average = partial(np.average, axis=0, weights=1 - pool.sizes / len(pool.groups))
        # One draw adds about this share of a pair's variance, which the mean over draws removes.
        self.drawn_shares = np.where(is_separate, 0, 1 - average(observed))
        # Apart from that, the observed groups vary by this factor more than permuted ones.
        if_separate = average(1 / observed) / pool.row_efficiency
        self.ratios: Floats = blocks.variance_ratio * np.where(is_separate, if_separate, 1)

    def global_test(
        self, probability: Floats, is_tested: NDArray[np.bool_], count: int
    ) -> GlobalTest:
        """`probability` is that of each edge in the pooled rows, so it does not use the labels."""
        pairs = core_pairs(len(probability))
        weights = _pair_weights(probability[pairs], is_tested[pairs])
        n_preliminary = preliminary_count(count)
        preliminary = self._run(probability, weights, None, n_preliminary)
        scales = _shrunk_means(preliminary.mean_statistic, self.freedom * n_preliminary)
        run = self._run(probability, weights, scales, count)
        ranks = sorted((run.sum_exceedances + 1, run.max_exceedances + 1))
        p_value = min(2 * ranks[0], ranks[1]) / (count + 1)  # by Simes's rule

        # This run refines the scales, and a chi-squared tail then finds the clear differences.
        update = 1 + (run.mean_statistic - 1) * count / (count + n_preliminary)
        tails = special.chdtrc(self.freedom, self.freedom * run.statistic / update)
        differs = np.zeros(probability.shape, dtype=np.bool_)
        differs[pairs] = tails * np.count_nonzero(weights) < _CLEAR_E_VALUE
        differs = (differs | differs.T) & is_tested
        scales = np.maximum(scales * update, _LEAST_SCALE)
        return GlobalTest(p_value, weights, scales, _raised(probability, differs), differs)

    def local_tests(self, global_test: GlobalTest, signs: Floats, count: int) -> LocalTests:
        """`signs` are those of the edges in the pooled rows, and zero for other pairs."""
        _, weights, scales, probability, _ = global_test
        shared = signs[core_pairs(len(signs))] * (weights > 0)
        # Chance rarely turns the sign of an edge, but has many tries among the other pairs.
        of_edge, of_other = special.chdtri(1, _CLEAR_E_VALUE / np.array([1, (weights > 0).sum()]))
        critical = np.where(shared, of_edge, of_other) * scales / self.freedom
        edge_signs = _core.EdgeSigns(shared, np.where(weights > 0, critical, np.inf))
        run = self._run(probability, weights, scales, count, edge_signs)
        # A pair's p-value is its rank among all pairs of all permutations, the observed one too.
        ranks = run.pooled_ranks[weights > 0]
        q_values = np.ones(len(weights))
        q_values[weights > 0] = benjamini_hochberg(ranks / ((count + 1) * len(ranks)))
        node_p_values = (run.node_exceedances + 1) / (count + 1)
        inflation = np.maximum(run.mean_statistic * scales, _LEAST_SCALE) / self.freedom
        estimates = run.estimate.T, run.information.T, inflation, run.signs.T
        # Shared signs hide an edge that has moved or turned. So where the groups seem to differ in
        # any way, their sums of squares must confirm a difference in strength.
        of_sums, of_squares = (run.strength_exceedances.T + 1) / (count + 1)
        may_differ = np.append(node_p_values, global_test.p_value) <= _MAY_DIFFER
        strength_p_values = np.maximum(of_sums, of_squares * may_differ)
        return LocalTests(q_values, node_p_values, *estimates, strength_p_values)

    def _run(
        self,
        probability: Floats,
        weights: Floats,
        scales: Floats | None,
        count: int,
        signs: _core.EdgeSigns | None = None,
    ) -> _core.Permuted:
        """One run of permutations. Without `scales`, a pair's statistic is Q itself."""
        neighbours = neighbours_of(probability, self.fewest_rows)
        if scales is None:
            scales = ratios = np.ones(len(weights))
        else:
            ratios = self._variance_ratios(neighbours, weights, scales)
        seed = int(self.rng.integers(2**63))
        return self.rows.permute(
            neighbours, weights, scales, ratios, signs, count, seed, self.threads, self.progress
        )

    def _variance_ratios(
        self, neighbours: list[list[int]], weights: Floats, scales: Floats
    ) -> Floats:
        """The variance of each pair's observed difference, over that of a permuted one.

        The scatter of the draws says how much they add to Q, and the drawn shares in which pairs.
        """
        shares = self.drawn_shares
        is_drawn = (weights > 0) & (shares > 0)
        if not is_drawn.any():
            return self.ratios
        scatter = self.rows.added_by_draws(neighbours)[is_drawn]
        total = scatter.clip(-_MOST_ADDED_BY_DRAWS, _MOST_ADDED_BY_DRAWS).sum()
        added = shares * total / shares[is_drawn].sum()
        scale = scales[is_drawn].mean()  # single scales are so noisy that they would bias the sum
        least = np.clip(_FEWEST_OBSERVED / self.fewest_rows, *_LEAST_RATIO_BOUNDS)
        return np.asarray(self.ratios * np.clip(1 - added / scale, least, 1))


def core_pairs(p: int) -> tuple[Positions, Positions]:
    """The two ends of every pair, in the order in which the core lists them."""
    return np.tril_indices(p, -1)


def preliminary_count(count: int) -> int:
    return max(round(_PRELIMINARY_SHARE * count), _FEWEST_PRELIMINARY)


def neighbours_of(probability: Floats, fewest_rows: int) -> list[list[int]]:
    """Each node's likeliest neighbours, as many as the smallest group has rows for."""
    neighbours = []
    for row in probability:
        likely, possible = np.count_nonzero(row >= LIKELY), np.count_nonzero(row > _POSSIBLE)
        count = min(max(likely, min(possible, MOST_NEIGHBOURS)), fewest_rows // ROWS_PER_SLOPE)
        neighbours.append(np.argsort(-row, kind="stable")[:count].tolist())
    return neighbours


def _pair_weights(probability: Floats, is_tested: NDArray[np.bool_]) -> Floats:
    """Half of the weight goes where the pooled rows show an edge."""
    if not is_tested.any():
        raise ValueError("no pair of columns is observed together in every group")
    positive = probability + np.finfo(float).eps
    return np.where(is_tested, (1 + positive / positive[is_tested].mean()) / 2, 0)


def _shrunk_means(means: Floats, freedom: int) -> Floats:
    """Shrink means of chi-squared statistics together, as far as they differ by sampling error.

    That error would move a p-value severalfold from one seed to the next.
    """
    logs, variance = np.log(np.maximum(means, _LEAST_SCALE)), 2 / freedom
    kept = 1 - variance / max(logs.var(), variance)
    return np.asarray(np.exp(kept * logs + (1 - kept) * (logs.mean() + variance / 2)))


def _raised(probability: Floats, clearly_differs: NDArray[np.bool_]) -> Floats:
    """Raise the edge probabilities so that pairs which clearly differ become neighbours.

    An edge that changes sign, or that only a small group has, is weak in the pooled rows, and
    omitting it would disturb other pairs. A node with several such edges probably has more, so it
    becomes a possible neighbour of every node, and a likelier one the more it has.
    """
    as_hub = 1 - 1 / np.maximum(clearly_differs.sum(axis=0), 1)
    raised = np.maximum(probability, LIKELY * np.maximum(clearly_differs, as_hub))
    np.fill_diagonal(raised, 0)
    return np.asarray(raised)

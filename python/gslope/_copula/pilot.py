"""A first graph, on which to judge how noisy and how biased each pair's estimate is."""

import numpy as np

from .._evidence.neighbours import neighbourhoods
from .._evidence.redundancy import among, set_aside
from .._evidence.sample import EvidenceSample
from .._evidence.twins import twin_choices
from .._input.prior import Prior
from .._likelihoods.gaussian import CovarianceModel, Sample
from .._options import Options
from .._solving.solver import Solver
from .._support.algebra import cross
from .._support.types import Floats, Names

_MOST_NEIGHBOURS, _ROWS_A_NEIGHBOUR = 30, 5
_MOST_HIDDEN = 0.4  # of a residual variance; beyond that the formula would bury the true edges too
# Times the squared bias. At one, a pair would pass a far threshold about as often as an unbiased
# one; the rest is for the edges that the first graph lacks.
_ALLOWANCE = 4


def first_neighbours(given: EvidenceSample, names: Names) -> list[list[int]]:
    """Each node's strongest in the default fit. Redundant columns have none, and are nobody's."""
    correlation, n, every = given.correlation, given.n, np.arange(len(given.correlation))
    twins = twin_choices(correlation, n)[0]
    kept = set_aside(correlation, n, twins, names, every, given.complete_rows).kept
    p, most = len(kept), min(int(n / _ROWS_A_NEIGHBOUR), _MOST_NEIGHBOURS)
    sample = Sample(among(correlation, kept), np.ones(p), np.zeros(p))
    solver = Solver(Options(tol=1e-4), Prior.of(p, None, None), np.inf)
    neighbours: list[list[int]] = [[] for _ in every]
    for source, target, _ in CovarianceModel(solver, None, n, 1, sample).default_fit().edges():
        first, second = kept[[int(source), int(target)]].tolist()
        neighbours[first].append(second)
        neighbours[second].append(first)
    return [each[:most] for each in neighbours]


def allowing_for_bias(
    correlation: Floats, n: float, neighbours: list[list[int]], hidden: Floats
) -> Floats:
    """What to add to each pair's relative variance, where scores hide shares of their columns.

    Such a column screens off its neighbours only in part, so they seem linked to each other.
    """
    nodes = np.repeat(np.arange(len(neighbours), dtype=np.int32), list(map(len, neighbours)))
    others = np.array([other for each in neighbours for other in each], dtype=np.int32)
    precision = np.eye(len(neighbours))
    for node, own, inverse in neighbourhoods(correlation, n, nodes, others):
        if inverse is not None:
            precision[node, np.concatenate(([node], others[own]))] = inverse[0]
    diagonal = precision.diagonal()
    partial = np.clip((precision + precision.T) / np.sqrt(4 * np.outer(diagonal, diagonal)), -1, 1)
    np.fill_diagonal(partial, 0)
    share = np.minimum(hidden * diagonal, _MOST_HIDDEN)
    leaks = partial * (share / (1 - share))[:, None]
    across_one = cross(leaks, partial)
    np.fill_diagonal(across_one, 0)
    across_two = cross(leaks, across_one)
    return np.asarray(_ALLOWANCE * n * np.square(across_one - (across_two + across_two.T) / 2))

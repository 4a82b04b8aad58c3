"""Warm-started fits over multiples of a penalty."""

from numpy.typing import ArrayLike

from .._fitting.setup import table_for
from .._options import Options
from .._results.path import PenaltyPath
from .._support.types import PairsLike, PenaltyLike, Seed, TableLike
from .tracing import check_grid, trace_path


def gslope_path(
    X: TableLike,
    *,
    multipliers: ArrayLike | None = None,
    n_points: int = 50,
    alpha: float = 0.05,
    penalty: PenaltyLike = "bh",
    forbidden: PairsLike = None,
    unpenalized: PairsLike = None,
    penalty_factors: TableLike = None,
    null: str = "auto",
    random_state: Seed = 0,
    correlation: str = "auto",
    solver: str = "auto",
    tol: float = 1e-8,
    max_iter: int | None = None,
    em_tol: float = 1e-4,
    em_max_iter: int = 200,
    n_samples: float | None = None,
    nan_policy: str = "keep",
    progress: bool = False,
) -> PenaltyPath:
    """`gslope` at multiples of the penalty, from the largest down, each started from the last.

    Without `multipliers`, there are `n_points` of them, evenly spaced in the logarithm. They run
    from the one that just empties the graph to between 0.3 and 0.05, the lower the more rows there
    are for each variable. Only at a multiplier of 1 is `alpha` the error rate. The other
    parameters are those of `gslope`.
    """
    options, grid = Options.among(locals()), check_grid(multipliers, n_points)
    return trace_path(*table_for(X, options), grid)


def tslope_path(
    X: TableLike,
    *,
    multipliers: ArrayLike | None = None,
    n_points: int = 50,
    nu: float | str = "estimate",
    alpha: float = 0.05,
    penalty: PenaltyLike = "bh",
    forbidden: PairsLike = None,
    unpenalized: PairsLike = None,
    penalty_factors: TableLike = None,
    null: str = "auto",
    random_state: Seed = 0,
    correlation: str = "auto",
    solver: str = "auto",
    tol: float = 1e-8,
    max_iter: int | None = None,
    em_tol: float = 1e-4,
    em_max_iter: int = 200,
    n_samples: float | None = None,
    nan_policy: str = "keep",
    progress: bool = False,
) -> PenaltyPath:
    """`tslope` at multiples of the penalty, on a grid like that of `gslope_path`.

    Only at a multiplier of 1 is `alpha` the error rate.
    """
    options, grid = Options.among(locals(), model="tslope"), check_grid(multipliers, n_points)
    return trace_path(*table_for(X, options), grid)

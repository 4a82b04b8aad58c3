"""Warm-started fits over multiples of a penalty."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._fit.setup import path_model, treated_table
from .._models.model import Model, State
from .._options import Options
from .._penalty.weights import Weights
from .._results.call import Call
from .._results.fit import Fit
from .._results.path import PenaltyPath
from .._results.saved import with_internals
from .._solving.solver import NoSolutionError
from .._support.checks import check_count, check_vector
from .._support.messages import progress_bar, warn, warn_if_given
from .._support.types import Floats, PairsLike, PenaltyLike, Seed, TableLike

PATH_MATRICES = 2  # beyond a fit's matrices, a path holds an earlier dual point and its fits so far
_LONGEST_STRIDE = 2.0  # a straight line predicts no further than this many times the last step
_TOP_MARGIN = 1.001  # EM's correlations have converged only to its tolerance
# The grid ends at sqrt(p / n) divided by this, within these bounds. The more rows there are for
# each variable, the smaller the penalty that the data can bear.
_DEPTH_DIVISOR, _DEPTH_BOUNDS = 5, (0.05, 0.3)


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
    return _fit_path(X, Options.from_arguments(locals()), check_grid(multipliers, n_points))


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
    return _fit_path(
        X, Options.from_arguments(locals(), model="tslope"), check_grid(multipliers, n_points)
    )


def _fit_path(X: TableLike, options: Options, grid: Floats | int) -> PenaltyPath:
    model, weights = path_model(*treated_table(X, options), PATH_MATRICES)
    multipliers, start = find_grid(model, weights, grid)
    fits = fits_along(model, weights, multipliers, start)
    call = options.as_call(model.solver.prior, weights)
    return collect_path(fits, multipliers, call, options.progress)


def check_grid(multipliers: ArrayLike | None, n_points: int) -> Floats | int:
    """The caller's multipliers from largest to smallest, or how many to find."""
    if multipliers is None:
        return check_count("n_points", n_points, least=2)
    warn_if_given("with multipliers", n_points=(n_points, 50))
    values = check_vector("multipliers", multipliers)
    if not len(values) or (values <= 0).any():
        raise ValueError("multipliers must be one or more positive numbers")
    return np.unique(values)[::-1].copy()


def find_grid(
    model: Model[Any], weights: Weights, grid: Floats | int
) -> tuple[Floats, State | None]:
    """The multipliers, and a start for the first of them if finding them gave one."""
    if not isinstance(grid, int):
        return grid, None
    penalty, prior = weights.compiled(), model.solver.prior
    if weights.size and penalty.first == 0:
        raise ValueError("a path needs a penalty that is not zero")
    _, empty = model.fit_without_edges()
    # The dual norm at the empty graph is the smallest multiplier that leaves it empty.
    sizes = np.abs(empty.scaled_dual()[prior.penalized_pairs()])
    # The other entries are so small, even beside the last weight, that they cannot raise the norm.
    leading = sizes[sizes * penalty.first >= sizes.max(initial=0) * penalty.last]
    top = _TOP_MARGIN * _core.dual_sorted_l1_norm(leading, penalty) or 1.0
    depth = np.clip(np.sqrt(prior.n_features / model.n_samples) / _DEPTH_DIVISOR, *_DEPTH_BOUNDS)
    return np.geomspace(top, min(top, 1.0) * depth, grid), empty


def fits_along(
    model: Model[Any], weights: Weights, multipliers: Floats, start: State | None
) -> Iterator[Fit]:
    """The fit at each multiplier in turn, started by extrapolating from the last two."""
    steps, earlier, latest = np.diff(multipliers), None, None
    for k, multiplier in enumerate(multipliers):
        if latest is not None:
            stride = min(steps[k - 1] / steps[k - 2], _LONGEST_STRIDE) if k > 1 else 0.0
            start, earlier = latest.extrapolated(earlier, stride), latest
        fit, latest = model.fit(weights.scaled(multiplier), start)
        yield fit


def collect_path(
    fits: Iterable[Fit], multipliers: Floats, call: Call, progress: bool
) -> PenaltyPath:
    """The path of these fits, which ends early at a multiplier that has no solution."""
    done: list[Fit] = []
    with progress_bar(progress, "path", "multiplier", len(multipliers)) as advance:
        try:
            for multiplier, fit in zip(multipliers, fits, strict=False):
                done.append(with_internals(fit, call=call._replace(multiplier=float(multiplier))))
                if advance is not None:
                    advance(multiplier)
        except NoSolutionError:
            if not done:
                raise
            last = multipliers[len(done)]
            warn(f"the path ends early: there is no solution at multiplier {last:.3g}")
    return PenaltyPath(tuple(done), multipliers=multipliers[: len(done)])

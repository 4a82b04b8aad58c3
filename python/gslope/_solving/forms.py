"""The choice between dense p x p matrices and the sparse form, and the memory that each needs."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from .._options import Options
from .._support.memory import Memory, TooLargeError
from .._support.types import Indices
from .._tables.prior import Prior
from .solver import GraphSolver, Solver, TooDenseError, WideSolver

_Fit = TypeVar("_Fit")

# LAPACK indexes the eigendecomposition's workspace of 2p² numbers with 32 bits.
MOST_DENSE = 32_000
_FEWEST_WIDE = 700  # on fewer variables, dense matrices are as fast
_FIT_MATRICES = 4  # S and U, which Python holds, and two in the core
_BYTES_PER_CELL = 13  # the sparse form copies the table in double and in single precision
_BYTES_PER_ENTRY = 48  # for an entry of a sparse W, including its share of all other storage
_FULLEST_SPARSE = 1 / 16  # a W with a larger share of non-zeros is swept faster as a dense matrix
_FULLER_ON_GRAPH = 4  # a given graph has no search for edges, so a fuller W still pays
_LONGEST_COLUMN = 2000  # with more entries per column of a sparse W, the sweeps would take hours


class DenseNeed(NamedTuple):
    """Why dense matrices are needed, and what to do if they do not fit."""

    cause: str
    remedy: str = "use fewer variables, or gslope or tslope with no other option than a penalty"


DENSE_GRAPH = DenseNeed(
    "a graph as dense as this",
    "use a larger penalty or fewer variables, or take out the factors that they share with "
    "adjust(X, n_factors='auto'). Is the table transposed?",
)


def dense_need(options: Options, model_cause: str | None) -> DenseNeed | None:
    """What in this fit needs p x p matrices, if anything does."""
    if model_cause is not None:
        return DenseNeed(model_cause)
    needs = {
        "a table whose pairs differ in their standard errors": np.ndim(options.pair_factors) > 0,
        "a sequence as the penalty": np.ndim(options.penalty) > 0,
        "solver='admm'": options.solver == "admm",
        "standardize=False": not options.standardize,
        "adaptive=True": options.adaptive,
        f"null={options.null!r}": options.null != "normal",
    }
    for name in ("forbidden", "unpenalized", "penalty_factors", "warm_start"):
        needs[name] = getattr(options, name) is not None
    return next((DenseNeed(what) for what, is_needed in needs.items() if is_needed), None)


def dense_budget(p: int, kept: float, need: DenseNeed, memory: Memory) -> float:
    """The bytes left for the core beside S, U and `kept` more matrices. Ask before making any."""
    what = f"{need.cause} needs whole matrices, and on {p:,} variables that"
    if p > MOST_DENSE:
        raise TooLargeError(f"{what} is beyond the limit of {MOST_DENSE:,}; {need.remedy}")
    needed = _bytes_of(_FIT_MATRICES + kept, p)
    memory.require(needed, what, need.remedy)
    return memory.free_for(needed) - _bytes_of(2 + kept, p)


def wide_solver(shape: tuple[int, ...], options: Options, memory: Memory) -> WideSolver | None:
    """The sparse solver, if it is worth a try. It is only for a fit with no `dense_need`."""
    n, p = shape
    copies, matrices = _BYTES_PER_CELL * n * p, _bytes_of(_FIT_MATRICES, p)
    # The dense form reads the table in place, so on a long table it takes less memory.
    if p < _FEWEST_WIDE or (copies > matrices and p <= MOST_DENSE):
        return None
    memory.require(copies, f"a fit of {n:,} rows and {p:,} variables", "use fewer rows or columns")
    free = memory.free_for(matrices)
    has_fallback = p <= MOST_DENSE and matrices <= free
    per_column = min(_FULLEST_SPARSE * p if has_fallback else np.inf, _LONGEST_COLUMN)
    most_entries = int(min(free / _BYTES_PER_ENTRY, p * per_column))
    return WideSolver(options, Prior.of(p), free, most_entries, has_fallback)


def covariance_solver(p: int, options: Options) -> WideSolver | None:
    """The sparse solver on a whole S, beside which dense matrices fit, if it is worth a try."""
    if dense_need(options, None) or (wide := wide_solver((0, p), options, Memory())) is None:
        return None
    return replace(wide, has_fallback=True, is_factored=False)


def graph_solver(
    options: Options, prior: Prior, rows: Indices, cols: Indices
) -> GraphSolver | None:
    """The sparse solver on a given graph, if it is worth a try."""
    p = prior.n_features
    if options.solver == "admm" or (wide := wide_solver((0, p), options, Memory())) is None:
        return None
    most_entries = wide.most_entries * (_FULLER_ON_GRAPH if wide.has_fallback else 1)
    limits = wide.budget, most_entries, wide.has_fallback
    return GraphSolver(
        options, Prior(p, len(rows), unobserved=prior.unobserved), *limits, rows, cols
    )


def fit_sparse_first(
    fit_by: Callable[[Solver], _Fit], sparse: Solver | None, dense: Callable[[], Solver]
) -> _Fit:
    if sparse is not None:
        with suppress(TooDenseError):
            return fit_by(sparse)
    return fit_by(dense())


def _bytes_of(matrices: float, p: int) -> float:
    return matrices * 8 * p**2

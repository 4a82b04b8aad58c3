"""Whether a problem is solved on whole matrices or in the sparse form, and whether it fits."""

import numpy as np

from .._input.tables import Table
from .._options import Options
from .._support import memory
from .._support.memory import TooLargeError, solver_budget

# LAPACK indexes the eigendecomposition's workspace of 2p² numbers with 32 bits.
MOST_DENSE = 32_000
_FEWEST_WIDE = 700  # variables; below this whole matrices are as fast
_BYTES_AN_ENTRY = 48  # of a sparse W, with its share of all else


def dense_need(table: Table, options: Options) -> str | None:
    """What in this fit needs p x p matrices, if anything does."""
    needs = {
        "a table with missing values": table.has_gaps,
        "a rank correlation": options.uses_ranks,
        "a sequence as the penalty": np.ndim(options.penalty) > 0,
        "solver='admm'": options.solver == "admm",
        "standardize=False": not options.standardize,
        "adaptive=True": options.adaptive,
        f"null={options.null!r}": options.null != "normal",
    }
    for name in ("forbidden", "unpenalized", "penalty_factors", "warm_start"):
        needs[name] = getattr(options, name) is not None
    return next((what for what, is_needed in needs.items() if is_needed), None)


def may_be_wide(table: Table, options: Options) -> bool:
    return table.n_features >= _FEWEST_WIDE and dense_need(table, options) is None


def dense_budget(p: int, kept: float, cause: str, remedy: str) -> float:
    """`solver_budget`, or an error that says why whole matrices are needed and what would work."""
    what = f"{cause} needs whole matrices, and on {p:,} variables that"
    if p > MOST_DENSE:
        raise TooLargeError(f"{what} is beyond the limit of {MOST_DENSE:,}; {remedy}")
    return solver_budget(p, kept, what, remedy)


def dense_fits(p: int) -> bool:
    try:
        dense_budget(p, 0, "", "")
    except TooLargeError:
        return False
    return True


def wide_budget(p: int) -> tuple[float, int]:
    """Bytes for the core, and the entries of W beyond which the sparse form gives up."""
    if p <= 4000 and dense_fits(p):
        return np.inf, p * p // 16
    available = memory.available_bytes()
    each_column = min(p // 16, 2000) if dense_fits(p) else 2000
    return available, int(min(available / _BYTES_AN_ENTRY, p * each_column))

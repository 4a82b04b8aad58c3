"""The memory that the evidence takes from first to last, which is asked for before any work."""

from .._input.tables import Table
from .._options import Options
from .._support.memory import require_memory
from .ties import is_too_wide, shows_ties

# Matrices of p x p, and copies of the table. Most of the former are the nodes' views and the
# likelihoods in the core; draws have two chains, and three tallies of each.
_MATRICES, _DRAWN_MATRICES = 21, 100
_COPIES, _SUBJECT_COPIES, _DRAWN_COPIES = 7, 12, 17


def require_room_for_table(table: Table, options: Options, has_subjects: bool = False) -> None:
    n, p = table.values.shape
    draws_ties = not (is_too_wide(table) or has_subjects or options.correlation == "pearson")
    if table.has_gaps or (draws_ties and shows_ties(table)):
        needed = 8 * p * (_DRAWN_MATRICES * p + _DRAWN_COPIES * n)
        require_memory(needed, f"drawing the values of {p:,} variables in {n:,} rows")
    else:
        needed = 8 * p * (_MATRICES * p + (_SUBJECT_COPIES if has_subjects else _COPIES) * n)
        require_memory(needed, f"the evidence on {p:,} variables in {n:,} rows")


def require_room_for_covariance(p: int) -> None:
    require_memory(_MATRICES * 8 * p**2, f"the evidence on {p:,} variables", "use fewer variables")

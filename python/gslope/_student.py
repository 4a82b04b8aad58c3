"""Tslope: the sorted-L1 penalised Student likelihood."""

from numpy.typing import ArrayLike

from ._diagnostics import progress_bar
from ._em import StudentEM, check_em_options
from ._fit import Fit, TslopeFit
from ._path import PenaltyPath, check_grid, trace_path
from ._setup import set_up
from ._solver import check_solver_options
from ._tables import read_table
from ._types import PairsLike, PenaltyLike, TableLike


def tslope(
    X: TableLike,
    *,
    nu: float | str = 4.0,
    alpha: float = 0.05,
    penalty: PenaltyLike = "bh",
    forbidden: PairsLike = None,
    unpenalized: PairsLike = None,
    solver: str = "auto",
    tol: float = 1e-8,
    max_iter: int | None = None,
    em_tol: float = 1e-4,
    em_max_iter: int = 200,
    warm_start: Fit | None = None,
    nan_policy: str = "raise",
    progress: bool = False,
) -> TslopeFit:
    """Estimate a sparse precision matrix from heavy-tailed data.

    Models the rows as multivariate Student. Each EM step weights every row by
    (nu + p) / (nu + its squared Mahalanobis distance) and solves the problem of `gslope` for the
    weighted correlation matrix. The result's `precision` is the inverse of its `dispersion`.

    Parameters
    ----------
    nu : float or "estimate"
        Degrees of freedom, above 2. Smaller values mean heavier tails. "estimate" adds a
        likelihood step for nu, between 2.05 and 1000, to each step of EM.
    em_tol : float
        EM stops once a step changes the standardised precision by at most this fraction of its
        Frobenius norm.
    em_max_iter : int
        The limit on EM steps. Reaching it gives a `ConvergenceWarning`.

    The other parameters are those of `gslope`, with `tol` and `max_iter` applying to each step's
    solve. In particular `alpha` is an error rate, not scikit-learn's penalty strength. One number
    as `penalty` makes this a Tlasso.
    """
    options = check_solver_options(solver, tol, max_iter)
    em_options = check_em_options(nu, em_tol, em_max_iter)
    table = read_table(X, nan_policy)
    session, weights = set_up(
        table.values.shape, table.names, penalty, alpha, forbidden, unpenalized, options, warm_start
    )
    em = StudentEM(table, session, em_options, warm_start)
    with progress_bar(progress, "tslope", "change") as advance:
        return em.fit(weights, advance)


def tslope_path(
    X: TableLike,
    *,
    multipliers: ArrayLike | None = None,
    n_points: int = 50,
    nu: float | str = 4.0,
    alpha: float = 0.05,
    penalty: PenaltyLike = "bh",
    forbidden: PairsLike = None,
    unpenalized: PairsLike = None,
    solver: str = "auto",
    tol: float = 1e-8,
    max_iter: int | None = None,
    em_tol: float = 1e-4,
    em_max_iter: int = 200,
    nan_policy: str = "raise",
    progress: bool = False,
) -> PenaltyPath:
    """`tslope` at multiples of the penalty, on a grid like that of `gslope_path`.

    Only at a multiplier of 1 is `alpha` the error rate.
    """
    options, grid = check_solver_options(solver, tol, max_iter), check_grid(multipliers, n_points)
    em_options, table = check_em_options(nu, em_tol, em_max_iter), read_table(X, nan_policy)
    session, weights = set_up(
        table.values.shape, table.names, penalty, alpha, forbidden, unpenalized, options
    )
    em = StudentEM(table, session, em_options)
    return trace_path(em.fit, em.look_ahead, session, weights, grid, progress)

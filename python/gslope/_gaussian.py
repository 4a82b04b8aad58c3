"""Gslope: the sorted-L1 penalised Gaussian likelihood."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ._checks import check_count, check_flag
from ._diagnostics import progress_bar
from ._fit import Fit
from ._path import PenaltyPath, check_grid, trace_path
from ._sample import Sample
from ._sequences import Weights
from ._setup import set_up
from ._solver import Session, check_solver_options
from ._tables import FEWEST_ROWS, read_covariance, read_table
from ._types import PairsLike, PenaltyLike, TableLike


def gslope(
    X: TableLike,
    *,
    alpha: float = 0.05,
    penalty: PenaltyLike = "bh",
    forbidden: PairsLike = None,
    unpenalized: PairsLike = None,
    correlation: str = "pearson",
    standardize: bool = True,
    solver: str = "auto",
    tol: float = 1e-8,
    max_iter: int | None = None,
    warm_start: Fit | None = None,
    nan_policy: str = "raise",
    progress: bool = False,
) -> Fit:
    """Estimate a sparse precision matrix from Gaussian data.

    Minimises, over positive definite T, with S the sample correlation matrix::

        -log det T + tr(S T) + 2 sum_k lambda_k |t|_(k)

    where |t|_(1) >= |t|_(2) >= ... are the entries above the diagonal, and scales the answer
    back to the data's units.

    Parameters
    ----------
    X : array, nested list, or pandas or polars frame
        One row for each observation and one column for each variable. Never changed.
    alpha : float
        The error rate, for edges between true components, that a named penalty controls. This is
        not scikit-learn's `alpha`: a larger value gives more edges.
    penalty : str, float or sequence
        "bh", "holm", "bonferroni" or "banerjee" (see `penalty_sequence`); one number, which makes
        this a graphical lasso; or one non-increasing number for each pair.
    forbidden, unpenalized : boolean matrix, or pairs of names or indices, optional
        Pairs that are exactly zero, and pairs that carry no penalty. The penalty then has one
        weight for each remaining pair.
    correlation : {"pearson", "spearman", "kendall"}
        With a rank correlation, S is its sine transform, and the fit describes latent normal
        variables of mean zero and variance one, whatever the data's units. The transform is
        noisier than Pearson's correlation, so the true error rate is above `alpha`: about twice
        it, and far more for "kendall" with many ties.
    standardize : bool
        If False, S is the covariance, and a named penalty is multiplied by the largest
        sqrt(S_ii S_jj) of a pair. Numbers are always used as given.
    solver : {"auto", "cd", "admm"}
        "auto" runs the fast coordinate solver, and hands over to ADMM if that stalls.
    tol : float
        The fit has converged once its duality gap is at most `tol` times the number of variables.
    max_iter : int, optional
        The limit on iterations, 5000 by default. Reaching it gives a `ConvergenceWarning`.
    warm_start : Fit, optional
        An earlier fit of as many variables to start from.
    nan_policy : {"raise", "omit"}
        "omit" drops the rows that have a missing value.
    progress : bool
        Show a progress bar.
    """
    options = check_solver_options(solver, tol, max_iter)
    table = read_table(X, nan_policy)
    if correlation in ("spearman", "kendall") and not standardize:
        raise ValueError("ranks have no units, so a rank correlation needs standardize=True")
    session, weights = set_up(
        table.values.shape, table.names, penalty, alpha, forbidden, unpenalized, options, warm_start
    )
    sample = Sample.of_table(table, correlation)
    return _fit(sample, session, weights, penalty, standardize, progress)


def gslope_from_covariance(
    S: TableLike,
    n_samples: int,
    *,
    alpha: float = 0.05,
    penalty: PenaltyLike = "bh",
    forbidden: PairsLike = None,
    unpenalized: PairsLike = None,
    standardize: bool = True,
    solver: str = "auto",
    tol: float = 1e-8,
    max_iter: int | None = None,
    warm_start: Fit | None = None,
    progress: bool = False,
) -> Fit:
    """`gslope` from a covariance or correlation matrix of `n_samples` observations.

    S may be singular or indefinite, as long as the penalty leaves the problem a solution. The
    fit's `location` is zero. The options are those of `gslope`; in particular `alpha` is an error
    rate, not a penalty strength.
    """
    options = check_solver_options(solver, tol, max_iter)
    n = check_count("n_samples", n_samples, least=FEWEST_ROWS)
    correlation, deviations, names = read_covariance(S)
    p = len(deviations)
    session, weights = set_up(
        (n, p), names, penalty, alpha, forbidden, unpenalized, options, warm_start
    )
    sample = Sample(correlation, deviations, np.zeros(p), names, n)
    return _fit(sample, session, weights, penalty, standardize, progress)


def gslope_path(
    X: TableLike,
    *,
    multipliers: ArrayLike | None = None,
    n_points: int = 50,
    alpha: float = 0.05,
    penalty: PenaltyLike = "bh",
    forbidden: PairsLike = None,
    unpenalized: PairsLike = None,
    correlation: str = "pearson",
    solver: str = "auto",
    tol: float = 1e-8,
    max_iter: int | None = None,
    nan_policy: str = "raise",
    progress: bool = False,
) -> PenaltyPath:
    """`gslope` at multiples of the penalty, from the largest down, each started from the last.

    Without `multipliers`, there are `n_points` of them, evenly spaced in the logarithm. They run
    from the one that just empties the graph to between 0.3 and 0.05, the lower the more rows there
    are for each variable. Only at a multiplier of 1 is `alpha` the error rate. The other
    parameters are those of `gslope`.
    """
    options, grid = check_solver_options(solver, tol, max_iter), check_grid(multipliers, n_points)
    table = read_table(X, nan_policy)
    session, weights = set_up(
        table.values.shape, table.names, penalty, alpha, forbidden, unpenalized, options
    )
    fit_at = partial(Sample.of_table(table, correlation).fit, session)
    return trace_path(fit_at, session.look_ahead, session, weights, grid, progress)


def _fit(
    sample: Sample,
    session: Session,
    weights: Weights,
    penalty: PenaltyLike,
    standardize: bool,
    progress: bool,
) -> Fit:
    with progress_bar(progress, "gslope", "estimated gap") as advance:
        if check_flag("standardize", standardize):
            return sample.fit(session, weights, advance)
        if isinstance(penalty, str):
            weights = weights.scaled(float(np.sort(sample.deviations)[-2:].prod()))
        return sample.fit_unstandardized(session, weights, advance)

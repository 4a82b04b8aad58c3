"""From the options that every fitting function shares to a session and its weights."""

from ._fit import Fit
from ._prior import read_prior
from ._sequences import Weights, resolve_penalty
from ._solver import Session, SolverOptions
from ._types import Names, PairsLike, PenaltyLike


def set_up(
    shape: tuple[int, ...],
    names: Names,
    penalty: PenaltyLike,
    alpha: float,
    forbidden: PairsLike,
    unpenalized: PairsLike,
    options: SolverOptions,
    warm_start: Fit | None = None,
) -> tuple[Session, Weights]:
    """The weights number the pairs that the session's prior knowledge leaves penalized."""
    n, p = shape
    prior = read_prior(forbidden, unpenalized, names, p)
    weights = resolve_penalty(penalty, alpha, n, p, prior.n_penalized)
    return Session(p, options, prior, warm_start), weights

"""The sorted-L1 norm, its dual norm and its proximal operator."""

from numpy.typing import ArrayLike

from .. import _core
from .._support.checks import check_vector
from .._support.types import Floats
from .weights import explicit_weights


def sorted_l1_norm(v: ArrayLike, lambdas: ArrayLike) -> float:
    """The sum of lambdas[k] times the k-th largest magnitude in `v`.

    `lambdas` is one number, or as many non-increasing, non-negative numbers as `v` has.
    """
    return _core.sorted_l1_norm(*_arguments(v, lambdas))


def dual_sorted_l1_norm(v: ArrayLike, lambdas: ArrayLike) -> float:
    """The largest ratio, over k, of the k largest magnitudes in `v` to the first k `lambdas`."""
    return _core.dual_sorted_l1_norm(*_arguments(v, lambdas))


def prox_sorted_l1(v: ArrayLike, lambdas: ArrayLike) -> Floats:
    """The x that minimises |x - v|² / 2 + sorted_l1_norm(x, lambdas)."""
    return _core.prox_sorted_l1(*_arguments(v, lambdas))


def _arguments(v: ArrayLike, lambdas: ArrayLike) -> tuple[Floats, _core.Penalty]:
    values = check_vector("v", v)
    return values, explicit_weights("lambdas", lambdas, len(values)).compiled()

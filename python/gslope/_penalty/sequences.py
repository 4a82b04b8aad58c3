"""Tuning sequences: from an error rate to the penalty's weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .. import _core
from .._input.tables import check_effective_rows
from .._support.checks import check_alpha, check_choice, check_count, check_vector
from .._support.types import Floats, PenaltyLike

NAMES = ("bh", "holm", "bonferroni", "banerjee")

_INTERPOLATION_ERROR = 1e-13


@dataclass(frozen=True)
class Weights:
    """A sequence of `size` weights in compact form, since most are never read.

    `numbers` holds the one constant, all the values, or the coefficients of a Chebyshev series in
    the log of the rank, counted from the first weight or (reversed) from the last. All are
    multiplied by `factor`, so that the fits of a path can share them.
    """

    form: Literal["constant", "values", "series", "reversed series"]
    numbers: Floats
    size: int
    factor: float = 1.0

    def scaled(self, factor: float) -> Self:
        return replace(self, factor=self.factor * float(factor))

    def compiled(self) -> _core.Penalty:
        numbers = self.numbers if self.factor == 1 else self.factor * self.numbers
        if self.form == "constant":
            return _core.Penalty.constant(numbers[0], self.size)
        if self.form == "values":
            return _core.Penalty.from_values(numbers)
        return _core.Penalty.from_series(numbers, self.size, self.form != "series")

    def to_array(self) -> Floats:
        values = self.compiled().head(self.size)
        return np.minimum.accumulate(values, out=values)  # rounding must not make it rise


def penalty_sequence(
    name: str, n_samples: float, n_features: int, *, alpha: float = 0.05
) -> Floats:
    """The m = p(p - 1)/2 non-increasing weights of a named penalty, on the correlation scale.

    With c(q) the sample correlation that independent normal variables exceed with chance q:

    ============  ==========================  ============================================
    "bh"          c(alpha k / 2m)             false discovery rate
    "holm"        c(alpha / 2(m + 1 - k))     chance of any false edge
    "bonferroni"  c(alpha / 2m)               the same; a graphical lasso
    "banerjee"    c(alpha / 2p²)              the same, conservatively; a graphical lasso
    ============  ==========================  ============================================

    `alpha` is that error rate, for edges between true components. It is not scikit-learn's
    penalty strength.
    """
    n_samples = check_effective_rows(n_samples)
    p = check_count("n_features", n_features, least=1)
    check_choice("name", name, NAMES)
    return resolve_penalty(name, alpha, n_samples, p, p * (p - 1) // 2).to_array()


def resolve_penalty(
    penalty: PenaltyLike, alpha: float, n_samples: float, n_features: int, size: int
) -> Weights:
    """Weights for `size` pairs from a name, one number or a whole sequence."""
    alpha = check_alpha(alpha)
    if not isinstance(penalty, str):
        return explicit_weights("penalty", penalty, size)
    name = check_choice("penalty", penalty, NAMES)

    def critical(tests: Floats) -> Floats:
        return _critical_correlation(alpha / (2 * tests), n_samples)

    if name in ("bonferroni", "banerjee") or size < 2:
        tests = n_features**2 if name == "banerjee" else max(size, 1)
        return Weights("constant", critical(np.array([float(tests)])), size)

    def term(rank: Floats) -> Floats:
        return critical(size / rank if name == "bh" else rank)

    coefficients = _interpolate(term, size)
    if coefficients is not None:
        return Weights("series" if name == "bh" else "reversed series", coefficients, size)
    values = term(np.arange(1.0, size + 1))
    return Weights("values", np.minimum.accumulate(values if name == "bh" else values[::-1]), size)


def explicit_weights(argument: str, weights: ArrayLike, size: int) -> Weights:
    constant = np.ndim(weights) == 0
    values = check_vector(argument, np.reshape(weights, 1) if constant else weights)
    if not constant and len(values) != size:
        raise ValueError(
            f"{argument} has length {len(values)}, but must be one number or have length {size}: "
            "one weight for each penalized entry"
        )
    if (values < 0).any():
        raise ValueError(f"{argument} must not be negative, but holds {values.min():g}")
    for k in np.flatnonzero(values[1:] > values[:-1])[:1]:
        raise ValueError(
            f"{argument} must be non-increasing, but rises from {values[k]} to {values[k + 1]} at "
            f"index {k + 1}; sort it from largest to smallest"
        )
    return Weights("constant" if constant else "values", values, size)


def _critical_correlation(tail: Floats, n_samples: float) -> Floats:
    """The square of a null correlation is beta. Student's quantile is less exact in older SciPy."""
    return np.asarray(np.sqrt(special.betainccinv(0.5, (n_samples - 2) / 2, 2 * tail)))


@cache
def _chebyshev_basis(degree: int) -> Floats:
    """A column for each polynomial, so column 1 holds the points themselves.

    Odd rows are the nodes; the error peaks at the even ones, which include both ends.
    """
    angles = np.arange(2 * degree + 1) * (np.pi / (2 * degree))
    return np.asarray(np.cos(np.outer(angles, np.arange(degree))))


def _interpolate(term: Callable[[Floats], Floats], size: int) -> Floats | None:
    """Chebyshev coefficients of `term` over log(rank), or None if they fail verification."""
    for degree in (32, 64, 128):
        if size <= 4 * degree:
            break
        basis = _chebyshev_basis(degree)
        exact = term(float(size) ** ((1 + basis[:, 1]) / 2))
        coefficients: Floats = (exact[1::2, None] * basis[1::2]).sum(axis=0) * (2 / degree)
        coefficients[0] /= 2
        error = np.abs((basis[::2] * coefficients).sum(axis=1) - exact[::2]).max()
        if error <= _INTERPOLATION_ERROR * exact.max():
            return coefficients
    return None

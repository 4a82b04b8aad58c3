"""From covariates to a design, and from its coefficients back to theirs."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from .._input.design import EXPLAINED, Design
from .._input.regression import Regression
from .._support.algebra import cross, product
from .._support.memory import require_memory
from .._support.types import Floats, Positions
from .reading import Covariate
from .terms import Formula

_ROUNDING = 1e-14  # of its size; a covariate that varies by less is constant


@dataclass(frozen=True)
class Coding:
    """The covariate with the most levels makes the groups. All else becomes numeric columns."""

    design: Design
    names: tuple[str, ...]  # of the numbers and indicators, in the caller's order
    grouping: Positions  # the places among them of the groups' indicators
    independent: Positions  # and of the columns that the design's basis spans
    means: Floats  # of those columns in each group
    triangle: Floats  # those columns less their means are the basis times this

    @classmethod
    def of(cls, formula: Formula, covariates: list[Covariate], n: int) -> Self:
        terms = formula.terms
        levelled = (term for term in terms if term.coding == "levels")
        finest = max(levelled, key=lambda term: len(term.levels), default=None)
        names = [*(term.names for term in terms), formula.product_names]
        is_grouping = [*(term is finest for term in terms), False]
        grouping = np.repeat(is_grouping, list(map(len, names)))
        count = int((~grouping).sum())
        require_memory(32 * n * count, f"coding {count:,} covariates", "use fewer levels")
        groups, columns = np.zeros(n, dtype=np.intp), []
        for term, covariate in zip(terms, covariates, strict=True):
            if term is finest:
                groups = term.places(covariate)
            else:
                columns.append(term.columns(covariate))
        numbers = np.hstack([*columns, formula.products(covariates, n)])
        means = Regression(groups, np.empty((n, 0)), np.ones(n)).coefficients(numbers).levels
        centred = numbers - means[groups]
        basis, kept = _orthonormal(centred, numbers)
        triangle = cross(basis, centred[:, kept]) / n
        return cls(
            Design(groups, basis, np.ones(n)),
            tuple(name for own in names for name in own),
            np.flatnonzero(grouping),
            np.flatnonzero(~grouping)[kept],
            means[:, kept],
            triangle,
        )

    def reported(self, regression: Regression, values: Floats) -> tuple[Floats, Floats]:
        """The intercept, and a row of coefficients for each name."""
        levels, slopes = regression.coefficients(values)
        if slopes.size:
            slopes = linalg.solve_triangular(self.triangle, slopes)
        levels = levels - product(self.means, slopes)
        # A group in which a column is never seen shows no effect.
        is_seen = np.broadcast_to(regression.has_rows, levels.shape)
        levels = np.where(
            is_seen, levels, levels[is_seen.argmax(axis=0), np.arange(levels.shape[1])]
        )
        coefficients = np.zeros((len(self.names), levels.shape[1]))
        coefficients[self.grouping], coefficients[self.independent] = levels[1:] - levels[0], slopes
        return levels[0], coefficients


def _orthonormal(centred: Floats, numbers: Floats) -> tuple[Floats, Positions]:
    """A basis of mean square one, and which columns add to the earlier ones and the groups.

    LAPACK would pivot, and so might keep a later one of two collinear covariates.
    """
    basis: Floats = np.empty_like(centred, order="F")
    kept: list[int] = []
    for place, span in enumerate(np.ptp(numbers, axis=0)):
        if span <= _ROUNDING * np.abs(numbers[:, place]).max():
            continue
        rest, earlier = centred[:, [place]] / span, basis[:, : len(kept)]
        for _ in range(2):  # once leaves a nearly collinear column far from orthogonal
            rest -= product(earlier, cross(earlier, rest)) / len(rest)
        if np.abs(rest).max() > EXPLAINED:
            basis[:, len(kept)] = rest[:, 0] / np.sqrt(np.mean(rest**2))
            kept.append(place)
    return basis[:, : len(kept)].copy(), np.array(kept, dtype=np.intp)

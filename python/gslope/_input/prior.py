"""Prior knowledge: pairs that are forbidden, that carry no penalty, or that have a factor."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .._support.types import Floats, Indices, Labels, PairsLike, Positions, TableLike
from .gaps import FEWEST_ROWS
from .labels import names_of
from .pairs import pair_label, read_factors, read_mask
from .tables import Table

PENALIZED, FORBIDDEN, UNPENALIZED = 0, 1, 2  # the core's PairRole


def _no_pairs() -> Indices:
    return np.empty((0, 2), dtype=np.int32)


@dataclass(frozen=True)
class Prior:
    """Pairs are listed k x 2, above the diagonal."""

    n_features: int
    n_penalized: int
    roles: NDArray[np.uint8] | None = None  # None if every pair is penalized
    factors: Floats | None = None  # positive and finite
    unpenalized: Indices = field(default_factory=_no_pairs)
    unobserved: Indices = field(default_factory=_no_pairs)  # forbidden for want of rows

    @classmethod
    def of(cls, p: int, roles: NDArray[np.uint8] | None, factors: Floats | None) -> Self:
        pairs = p * (p - 1) // 2
        if roles is None or not roles.any():
            return cls(p, pairs, None, factors)
        special = int(np.count_nonzero(roles)) // 2
        return cls(p, pairs - special, roles, factors, _listed(roles == UNPENALIZED))

    def times(self, factors: Floats) -> Self:
        return replace(self, factors=factors if self.factors is None else factors * self.factors)

    def among(self, columns: Positions) -> Self:
        if len(columns) == self.n_features:
            return self
        kept = np.ix_(columns, columns)
        roles = None if self.roles is None else self.roles[kept]
        return self.of(len(columns), roles, None if self.factors is None else self.factors[kept])

    def within(self, table: Table) -> Self:
        """Also forbids the pairs that the table has in too few rows."""
        if not table.has_gaps or table.overlap.min() >= FEWEST_ROWS:
            return self
        unseen = table.overlap < FEWEST_ROWS
        roles = np.zeros(unseen.shape, np.uint8) if self.roles is None else self.roles.copy()
        for row, col in np.argwhere(unseen & (roles == UNPENALIZED))[:1]:
            raise ValueError(
                f"{pair_label(table.names, row, col)} is unpenalized, but fewer than {FEWEST_ROWS} "
                "rows have both, so it cannot be estimated; leave it out of those pairs"
            )
        roles[unseen] = FORBIDDEN
        return replace(self.of(self.n_features, roles, self.factors), unobserved=_listed(unseen))

    def only(self, rows: Indices, cols: Indices) -> Self:
        """Forbids all but these pairs, and penalizes them alike."""
        roles = np.full((self.n_features, self.n_features), FORBIDDEN, dtype=np.uint8)
        roles[rows, cols] = roles[cols, rows] = PENALIZED
        roles[tuple(self.unobserved.T)] = roles[tuple(self.unobserved.T[::-1])] = FORBIDDEN
        count = int(np.count_nonzero(roles == PENALIZED)) // 2
        return type(self)(self.n_features, count, roles, unobserved=self.unobserved)


def read_prior(
    forbidden: PairsLike, unpenalized: PairsLike, given: TableLike, labels: Labels, p: int
) -> Prior:
    if forbidden is None and unpenalized is None and given is None:
        return Prior.of(p, None, None)
    zero = read_mask("forbidden", forbidden, labels, p)
    free = read_mask("unpenalized", unpenalized, labels, p)
    factors = None if given is None else read_factors(given, labels, p)
    if factors is not None:
        zero |= factors == np.inf
        free |= factors == 0
        factors[zero | free] = 1
    for row, col in np.argwhere(zero & free)[:1]:
        raise ValueError(
            f"{pair_label(names_of(labels), row, col)} is both forbidden and unpenalized; remove "
            "it from one" + ("" if factors is None else ", or change its factor")
        )
    roles = np.full((p, p), PENALIZED, dtype=np.uint8)
    roles[zero], roles[free] = FORBIDDEN, UNPENALIZED
    return Prior.of(p, roles, factors)


def _listed(mask: NDArray[np.bool_]) -> Indices:
    return np.argwhere(np.triu(mask, 1)).astype(np.int32)

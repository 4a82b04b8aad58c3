"""Gslope on the latent correlations that a table's ranks imply."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import linalg

from .._input.labels import column_label
from .._input.pairs import pair_label
from .._input.tables import Table
from .._penalty.nulls import Copies, independent_copies, permuted
from .._penalty.sequences import named_weights
from .._penalty.weights import Weights
from .._results.fit import Fit
from .._solving.solver import NoSolutionError, Solver
from .._solving.states import Iterate
from .._support.algebra import cross
from .._support.diagnostics import Progress, warn
from .._support.types import Floats, Indices
from .gaussian import CovarianceModel, Sample
from .model import TableModel
from .ranks import Ranks
from .selection_bias import grave_shift

_ROUNDING = 1e-9  # of an eigenvalue
# Times the residual variance that the fit claims. Small penalties on wide tables give less.
_IMPOSSIBLE = 3


@dataclass(frozen=True)
class RankModel(CovarianceModel, TableModel[Iterate[Floats]]):
    extra_matrices = 2

    ranks: Ranks

    @classmethod
    def of(cls, table: Table, solver: Solver) -> Self:
        p, ranks = table.n_features, Ranks.of(solver.options.correlation, table.values)
        sample = Sample(ranks.latent_correlation(), np.ones(p), np.zeros(p), ranks.factors(table))
        return cls(*cls._basics(table, solver), sample, ranks)

    def _fit(
        self, weights: Weights, start: Iterate[Floats] | None, progress: Progress, is_last: bool
    ) -> tuple[Fit, Iterate[Floats]]:
        """The matrix is repaired only if the penalty cannot make up for it, or barely can."""
        try:
            found = super()._fit(weights, start, progress, is_last)
            if not self._runs_away(found[0]) or self._repaired is None:
                return found
        except NoSolutionError:
            if self._repaired is None:
                raise
        fit, point = self._repaired._fit(weights, None, progress, is_last)
        return replace(fit, _is_adjusted=self.is_adjusted), point

    def _runs_away(self, fit: Fit) -> bool:
        """Whether the best explained column owes that to a residual variance far below zero."""
        diagonal, rows, cols, values = fit._solution
        node = diagonal.argmax()
        own = (rows == node) | (cols == node)
        members = np.concatenate(([node], (rows + cols - node)[own]))
        column = np.append(diagonal[node], values[own])
        among = self.sample.correlation[np.ix_(members, members)]
        return bool(np.einsum("i,ij,j", column, among, column) < -_IMPOSSIBLE * diagonal[node])

    @cached_property
    def _repaired(self) -> CovarianceModel | None:
        """Of the matrix without its negative eigenvalues, or None if it has none. Warns once."""
        given = self.sample.correlation
        values, vectors = linalg.eigh(given, subset_by_value=(-np.inf, -_ROUNDING))
        if not len(values):
            return None
        roots = (vectors * np.sqrt(-values)).T
        matrix = given + cross(roots, roots)
        matrix /= np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
        change = np.abs(matrix - given)
        pair = pair_label(self.names, *sorted(divmod(int(change.argmax()), len(change))))
        warn(
            "no latent normal variables have these rank correlations, as with indicators that "
            "exclude each other or pairs seen in different rows, so their matrix was made positive "
            f"semidefinite. That moved {pair} most, by {change.max():.2g}"
        )
        sample = self.sample._replace(correlation=np.asfortranarray((matrix + matrix.T) / 2))
        return CovarianceModel(self.solver, self.names, self.n_samples, self.row_share, sample)

    def pair_rows(self, fit: Fit, rows: Indices, cols: Indices) -> Floats:
        return super().pair_rows(fit, rows, cols) / self.ranks.variance_ratios(rows, cols)

    def formula_weights(self, name: str, alpha: float) -> Weights:
        prior, null = self.solver.prior, self.ranks.normal_null(self.n_samples)
        return named_weights(name, alpha, null, prior.n_features, prior.n_penalized, True)

    def bias(self) -> str | None:
        if not self.table.has_gaps or (found := grave_shift(self.ranks.centred)) is None:
            return None
        column, driver = (column_label(self.names, each) for each in found)
        return (
            f"the gaps in {column} depend on {driver}, but a rank correlation takes each pair's "
            "rows for a random sample, so it may be biased; correlation='pearson' allows for that"
        )

    def null_copies(self, null: str, rng: np.random.Generator) -> Copies:
        if null == "permutation":
            return Copies(self._shuffled_correlations(rng), self.sample.factors)
        copies = Copies.of_scores(
            independent_copies(null, self.ranks.centred, self.table.design, rng)
        )
        return copies._replace(to_model=self.ranks.latent_null)

    def _shuffled_correlations(self, rng: np.random.Generator) -> Iterator[Floats]:
        ranks, design = self.ranks, self.table.design
        if design is not None:
            copies = independent_copies("permutation", ranks.centred, design, rng)
            return (Ranks.of(ranks.kind, each).latent_correlation() for each in copies)
        if ranks.kind == "spearman" and not self.table.has_gaps:
            shuffles = permuted(ranks.centred, rng)
            return (replace(ranks, centred=each).latent_correlation() for each in shuffles)
        shuffles = permuted(np.where(ranks.levels < 0, np.nan, ranks.levels), rng)
        levels = (np.nan_to_num(each, nan=-1).astype(np.int32) for each in shuffles)
        return (replace(ranks, levels=each).latent_correlation() for each in levels)

"""The bridge to the core's sparse form, which makes nothing of size p x p."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._results.sparse import SparseSymmetric
from .._support.diagnostics import Progress
from .._support.types import Floats
from .solver import Solver
from .states import Iterate, Problem


class TooDenseError(Exception):
    """The sparse form does not hold this problem."""


@dataclass(frozen=True)
class WideSolver(Solver):
    """Its sample is a table Z with Z'Z = S, its pairs are all alike, and every solve is cold."""

    most_entries: int
    has_fallback: bool

    def new_sample(self, n_rows: int) -> Floats:
        return np.empty((n_rows, self.prior.n_features), order="F")

    fill_sample = staticmethod(_core.weighted_columns)

    def _solve_in_core(
        self,
        problem: Problem,
        start: Iterate[Any] | None,
        settings: _core.Settings,
        progress: Progress,
    ) -> tuple[_core.Result, Iterate[Any]]:
        known = SparseSymmetric.identity(self.prior.n_features) if start is None else start.dual
        limits = (self.most_entries, settings, self._threads, progress)
        result, listed = _core.solve_wide(problem.sample, problem.penalty, known, *limits)
        stalled = result.status == _core.Status.stalled and self.has_fallback
        if stalled or result.status == _core.Status.too_dense:
            raise TooDenseError
        return result, Iterate(SparseSymmetric(*result.precision), SparseSymmetric(*listed))

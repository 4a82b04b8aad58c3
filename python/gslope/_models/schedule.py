"""How exactly each step of EM is solved, and when EM may stop."""

from .._support.diagnostics import ConvergenceWarning, warn
from .options import Options

_TIGHTEST_SOLVE = 1e-13  # rounding hides smaller gaps


class Schedule:
    """While the E-step still moves, a few sweeps without a certificate keep up with it."""

    def __init__(self, options: Options) -> None:
        self._options = options
        # A gap of tol * p leaves a relative error of about sqrt(2 tol): here half of EM's own.
        self.exact_tol = min(options.tol, max(options.em_tol**2 / 8, _TIGHTEST_SOLVE))
        self._rough_tol, self._is_rough = 1.0, True

    def rough_tol(self, step: int, shift: float, insist: bool = False) -> float | None:
        """The tolerance after an E-step that moved by `shift`; None once solves must be exact."""
        self._rough_tol = min((0.3 * shift) ** 2, self._rough_tol / 2)
        moving = shift > 1.5 * self._options.em_tol and self._rough_tol > self.exact_tol
        self._is_rough = self._is_rough and (moving or insist) and step < self._options.em_max_iter
        return self._rough_tol if self._is_rough else None

    def is_settled(self, change: float) -> bool:
        return change <= self._options.em_tol

    def warn_unsettled(self, change: float) -> None:
        warn(
            f"EM stopped after {self._options.em_max_iter} steps at a relative change of "
            f"{change:.2e}, above em_tol={self._options.em_tol:g}; raise em_max_iter",
            ConvergenceWarning,
        )

"""How exactly each step of EM is solved, and what to say if it does not settle."""

from ..._options import Options
from ..._solving.states import Accuracy
from ..._support.diagnostics import ConvergenceWarning, warn

_TIGHTEST_SOLVE = 1e-13  # rounding hides smaller gaps


class Schedule:
    """While the E-step still moves, a few sweeps without a certificate keep up with it."""

    def __init__(self, options: Options) -> None:
        self._options = options
        # A gap of tol * p leaves a relative error of about sqrt(2 tol): here half of EM's own.
        self.exact = Accuracy(min(options.tol, max(options.em_tol**2 / 8, _TIGHTEST_SOLVE)), True)
        self._rough_tol, self._is_rough = 1.0, True

    def at(self, step: int, shift: float, insist: bool = False) -> Accuracy:
        """For the solve after an E-step that moved by `shift`. Once exact, it stays so."""
        self._rough_tol = min((0.3 * shift) ** 2, self._rough_tol / 2)
        moving = shift > 1.5 * self._options.em_tol and self._rough_tol > self.exact.tol
        self._is_rough = self._is_rough and (moving or insist) and step < self._options.em_max_iter
        return Accuracy(self._rough_tol, False) if self._is_rough else self.exact


def warn_unsettled(options: Options, change: float) -> None:
    warn(
        f"EM stopped after {options.em_max_iter} steps at a relative change of {change:.2e}, above "
        f"em_tol={options.em_tol:g}; raise em_max_iter",
        ConvergenceWarning,
    )

"""How far EM is from its answer, and so how exactly each step is solved."""

from ..._options import Options
from ..._solving.states import Accuracy

_TIGHTEST_SOLVE = 1e-13  # rounding hides smaller gaps
_SOLVE_ERROR = 0.3  # of the E-step's move, that a rough solve may leave
_WORTH_A_TRY = 1.5  # times em_tol; the forecast is rough, and a failed try costs one certificate


class Schedule:
    """While the E-step still moves, a few sweeps without a certificate keep up with it."""

    def __init__(self, options: Options, slowness: float) -> None:
        self._options, self._rough_tol = options, 1.0
        self._slowness = max(slowness, 1.0)  # how many times the last step is still to go
        self._shift = 1.0  # of the E-step
        self._gain = 1.0  # how far the estimate moves for each unit of that

    def observe(self, shift: float, slowness: float) -> None:
        self._shift, self._slowness = max(shift, _TIGHTEST_SOLVE), max(self._slowness, slowness)

    def measure(self, change: float) -> None:
        """Takes the estimate's true move in a plain step."""
        self._gain = change / self._shift

    @property
    def error(self) -> float:
        return self._slowness * self._gain * self._shift

    @property
    def exact(self) -> Accuracy:
        # A gap of tol * p leaves a relative error of about sqrt(2 tol): here half of EM's own.
        needed = (self._options.em_tol / self._slowness) ** 2 / 8
        return Accuracy(min(self._options.tol, max(needed, _TIGHTEST_SOLVE)), True)

    def rough(self, shift: float) -> Accuracy:
        self._rough_tol = min((_SOLVE_ERROR * shift / self._slowness) ** 2, self._rough_tol / 2)
        return Accuracy(max(self._rough_tol, self.exact.tol), False)

    def at(self, step: int) -> Accuracy:
        is_near = self.error <= _WORTH_A_TRY * self._options.em_tol
        is_last = step == self._options.em_max_iter
        return self.exact if is_near or is_last else self.rough(self._shift)

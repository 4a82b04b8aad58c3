"""How far EM is from its answer, and so how exactly each step is solved."""

from ..._options import Options
from ..._solving.states import Accuracy
from .stall import Stall

_TIGHTEST_SOLVE = 1e-13  # rounding hides smaller gaps
_SOLVE_NOISE = 1e-6  # what such a gap leaves of the correlations, and so of the E-step
_PATIENCE = 10  # steps in which a move that small does not halve, before it counts as that noise
_SOLVE_ERROR = 0.3  # of the E-step's move, that a rough solve may leave
_FEW_VARIABLES = 100  # on so few, sweeps cost too little beside the E-step to be worth saving
# A rough solve needs no gap, so it can go on until its error is below slow EM's last moves.
_TIGHTEST_ROUGH_SOLVE = 1e-16
_WORTH_A_TRY = 1.5  # times em_tol; the precision often moves less, and a failed try is cheap


class Schedule:
    """While the E-step still moves, a few sweeps without a certificate keep up with it.

    EM has settled when both the precision's last move and the sum of all the moves that the E-step
    has yet to make are within `em_tol`.
    """

    def __init__(self, options: Options, slowness: float, n_features: int) -> None:
        self._options, self._rough_tol = options, 1.0
        self._is_small = n_features <= _FEW_VARIABLES
        self._slowness = slowness  # how many times its last move the E-step has yet to go
        self._shift = 1.0  # that move
        self._stall = Stall(self._shift)

    def observe(self, shift: float, slowness: float) -> None:
        self._shift, self._slowness = shift, max(self._slowness, slowness)
        self._stall.observe(shift)

    @property
    def remaining(self) -> float:
        """The sum of the moves that the E-step has yet to make, as far as solves can show them."""
        is_noise = self._shift < _SOLVE_NOISE and self._stall.steps >= _PATIENCE
        return self._shift if is_noise else self._slowness * self._shift

    @property
    def exact(self) -> Accuracy:
        # A gap of tol * p leaves a relative error of about sqrt(2 tol): here half of EM's own.
        needed = (self._options.em_tol / max(self._slowness, 1)) ** 2 / 8
        return Accuracy(min(self._options.tol, max(needed, _TIGHTEST_SOLVE)), True)

    def rough(self, shift: float) -> Accuracy:
        """Always tighter than the last, so that the solver's own error cannot keep EM moving."""
        slowness = max(self._slowness, 1)
        if self._is_small:
            needed, tightening = (_SOLVE_ERROR * shift / slowness) ** 2, 1 / 2
        else:  # no faster than the slowest part of EM shrinks
            needed = (shift * min(_SOLVE_ERROR, 1 / slowness)) ** 2
            tightening = max((slowness / (1 + slowness)) ** 2, 1 / 2)
        self._rough_tol = max(min(needed, self._rough_tol * tightening), _TIGHTEST_ROUGH_SOLVE)
        return Accuracy(self._rough_tol, False)

    def at(self, step: int) -> Accuracy:
        tol = self._options.em_tol
        is_near = self._shift <= _WORTH_A_TRY * tol and self.remaining <= tol
        is_last = step == self._options.em_max_iter
        return self.exact if is_near or is_last else self.rough(self._shift)

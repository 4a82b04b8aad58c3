"""The one EM loop, into which a likelihood plugs its two steps."""

from dataclasses import replace
from typing import NamedTuple, Protocol, Self, TypeVar

from ... import _core
from ..._options import Options
from ..._solving.solver import NoSolutionError
from ..._solving.states import Accuracy, Solution
from ..._support.diagnostics import Progress
from ..._support.types import Floats
from .anderson import Anderson
from .estimate import Estimate
from .schedule import Schedule


class Expected(Protocol):
    """What the E-step hands to the M-step."""

    @property
    def rows(self) -> Floats:
        """The rows' weights."""

    @property
    def nu(self) -> float: ...

    def packed(self) -> Floats: ...

    def moved_to(self, packed: Floats) -> Self:
        """What packs to this, but not too far away."""

    def shift_from(self, earlier: Self) -> float: ...


_Expected = TypeVar("_Expected", bound=Expected)


class Steps(Protocol[_Expected]):
    @property
    def memory(self) -> int:
        """How many steps an extrapolation draws on."""

    @property
    def slowness(self) -> float:
        """r / (1 - r), for a rate of contraction r that some part of the fit will not beat."""

    def behind(self, estimate: Estimate) -> _Expected | None:
        """What a start was fitted to, if it knows."""

    def expect(self, estimate: Estimate) -> _Expected | None:
        """None if the precision is not positive definite."""

    def maximise(
        self, old: Estimate, expected: _Expected, penalty: _core.Penalty, accuracy: Accuracy
    ) -> tuple[Estimate, Solution]: ...


class Outcome(NamedTuple):
    estimate: Estimate
    solution: Solution
    expected: Expected
    steps: int
    error: float  # as the stopping rule judges it


def run_em(
    steps: Steps[_Expected],
    estimate: Estimate,
    penalty: _core.Penalty,
    options: Options,
    progress: Progress,
) -> Outcome:
    """Extrapolates with rough solves. Only a plain step with a certified solve can end it."""
    schedule = Schedule(options, steps.slowness, len(estimate.mean))
    history = Anderson(steps.memory)
    used = steps.behind(estimate)
    if used is not None and estimate.expected_shift is not None:
        estimate, _ = steps.maximise(
            estimate, used, penalty, schedule.rough(estimate.expected_shift)
        )
    for step in range(1, options.em_max_iter + 1):
        while (expected := steps.expect(estimate)) is None:  # the last solve was too rough
            assert used is not None
            estimate, _ = steps.maximise(estimate, used, penalty, schedule.exact)
        if used is not None:
            history.record(expected.packed(), used.packed())
            schedule.observe(expected.shift_from(used), history.slowness)
        accuracy, previous = schedule.at(step), estimate
        is_plain = accuracy.certify or used is None
        used = expected if is_plain else expected.moved_to(history.prediction())
        try:
            estimate, solution = steps.maximise(previous, used, penalty, accuracy)
        except NoSolutionError:
            if is_plain:
                raise
            used, cold = expected, replace(previous, point=None)
            estimate, solution = steps.maximise(cold, used, penalty, accuracy)
        change = estimate.change_from(previous) if accuracy.certify else 0.0
        error = max(change, schedule.remaining)
        if progress is not None:
            progress(error)
        if accuracy.certify and error <= options.em_tol:
            break
    assert expected is not None
    return Outcome(estimate, solution, expected, step, error)

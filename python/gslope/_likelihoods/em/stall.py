"""Telling when an iteration has stopped making headway."""


class Stall:
    """Counts the steps since the iteration's move last halved."""

    def __init__(self, shift: float) -> None:
        self._least_shift, self.steps = shift, 0

    def observe(self, shift: float) -> None:
        self.steps += 1
        if shift < self._least_shift / 2:
            self._least_shift, self.steps = shift, 0

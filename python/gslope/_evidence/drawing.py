"""Draws of latent values, in rounds, until two chains agree."""

import numpy as np

from .. import _core
from .._support.diagnostics import Progress
from .._support.threads import one_thread, thread_count
from .._support.types import Positions
from .tallies import Tally

_ROUND = 20  # draws of each chain; the shortest in which most tables forget their start
_GROWTH = 0.15  # of the draws so far, in each later round
# Beyond so many draws the tolerance widens in proportion. Tables that need more have few and weak
# edges, which another sample would change far more than another seed.
_STRICT_DRAWS = 1500
_STRICT_COLUMNS = 100  # on more, it widens as much sooner as each draw takes longer


class Drawing:
    """Two chains on these columns, which have been run long enough to show their correlations."""

    def __init__(self, chains: _core.Chains, columns: Positions, progress: Progress) -> None:
        self.columns, self.draws = columns, 0
        self._chains, self._progress, self._disagreement = chains, progress, np.inf
        self._draw(_ROUND)
        self.tally = self._draw(_ROUND // 2)

    def run(self, most_draws: int) -> bool:
        """Whether the chains agree within so many more draws."""
        limit = self.draws + most_draws
        strict = _STRICT_DRAWS * min(_STRICT_COLUMNS / len(self.columns), 1) ** 2
        self._chains.restart_evidence(self.tally.observed_share)
        self._draw(_ROUND // 2)
        self.tally = self._draw(_ROUND)
        self._disagreement = self.tally.disagreement()
        while self.draws < limit:
            fresh = self._draw(max(_ROUND, int(_GROWTH * self.draws)))
            if fresh.has_left(self.tally):
                self.tally = fresh
                continue
            self.tally = self.tally.joined(fresh)
            self._disagreement = self.tally.disagreement() / max(self.draws / strict, 1)
            if self._disagreement <= 1:
                return True
        return False

    def _draw(self, draws: int) -> Tally:
        show, threads = self._progress, thread_count()
        advance = None if show is None else lambda _: show(self._disagreement)
        with one_thread():  # the chains call BLAS side by side
            sums, information = self._chains.draw(draws, threads, advance)
        self.draws += draws
        return Tally.of_sums(draws, sums, information, len(self.columns))

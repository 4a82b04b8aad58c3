"""Two Gibbs chains over tied and missing values, run until their averages agree."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .. import _core
from .._stats.arrays import unit_diagonal
from .._support.messages import Progress
from .._support.threads import one_thread, thread_count
from .._support.types import Floats, Positions

_ROUND = 20  # the fewest draws of each chain in which most tables forget their start
_GROWTH = 0.15  # Each later round adds this share of the draws so far.
# The chains' squared differences must be within these shares of the squared probabilities, and of
# the variances of the likely edges' estimates. Two seeds then share over 95% of their discoveries.
_PROBABILITY_TOLERANCE, _ESTIMATE_TOLERANCE = 0.01, 0.1
_PSEUDO_EDGES = 2  # These let chains that find nothing agree on that.
_DRIFT = 3  # times the squared move between rounds that the chains' differences explain
# Beyond so many draws the tolerance widens in proportion. Tables that need more have few and weak
# edges, which another sample would change far more than another seed.
_STRICT_DRAWS = 1500
_STRICT_COLUMNS = 100  # With more, the tolerance widens as much sooner as a draw takes longer.
# An observed share near zero has a standard error of this over the root of the rows. Each share is
# moved that far to the safe side: up for an estimate, and down for its variance.
_SHARE_ERROR = 0.5

_PROBABILITY, _ESTIMATE, _SQUARE, _VARIANCE, _ASSUMED, _CORRELATION = range(6)  # the core's sums


class Sampler:
    """Two chains on these columns. Their first draws are enough to show the correlations.

    Given `draws`, they take so many in all, and are not asked to agree.
    """

    def __init__(
        self, chains: _core.Chains, columns: Positions, progress: Progress, draws: int | None
    ) -> None:
        self.columns, self.draws, self._is_fixed = columns, 0, draws is not None
        self._chains, self._progress, self._disagreement = chains, progress, np.inf
        self._round = _ROUND if draws is None else max(draws // 3, _ROUND // 2)
        self._draw(self._round)  # burn-in
        self.averages = self._draw(self._round // 2)

    def run(self, most_draws: int) -> bool:
        """Return whether the chains came to agree within so many more draws."""
        limit = self.draws + most_draws
        strict_draws = _STRICT_DRAWS * min(_STRICT_COLUMNS / len(self.columns), 1) ** 2
        self._chains.restart_evidence(self.averages.observed_share)
        self._draw(self._round // 2)  # burn-in
        self.averages = self._draw(self._round)
        if self._is_fixed:
            return True
        self._disagreement = self.averages.disagreement()
        while self.draws < limit:
            latest = self._draw(max(_ROUND, int(_GROWTH * self.draws)))
            if latest.has_drifted_from(self.averages):
                self.averages = latest
                continue
            self.averages = self.averages.joined(latest)
            self._disagreement = self.averages.disagreement() / max(self.draws / strict_draws, 1)
            if self._disagreement <= 1:
                return True
        return False

    def _draw(self, draws: int) -> "ChainAverages":
        show, threads = self._progress, thread_count()
        advance = None if show is None else lambda _: show(self._disagreement)
        with one_thread():  # The chains call BLAS side by side.
            sums, information = self._chains.draw(draws, threads, advance)
        self.draws += draws
        p, means = len(self.columns), np.array(sums)
        means /= draws
        if p < len(information):  # The further columns are covariates, to be partialled out.
            for full in means[:, _CORRELATION]:
                left = full[:p, :p] - full[:p, p:] @ np.linalg.solve(full[p:, p:], full[p:, :p])
                full[:p, :p] = unit_diagonal(left)
        return ChainAverages(draws, means[..., :p, :p], information[:p, :p])


@dataclass(frozen=True)
class ChainAverages:
    draws: int  # in each of the two chains
    means: Floats  # indexed by chain, by the core's sum, and by pair
    information: Floats  # the observed share of each pair's information

    @property
    def correlation(self) -> Floats:
        return self._mean(_CORRELATION).T

    @property
    def observed_share(self) -> float:
        """The mean over the pairs."""
        shares = self.information[np.triu_indices(len(self.information), 1)]
        return float(np.clip(shares.mean(), 0, 1)) if len(shares) else 1.0

    def joined(self, later: Self) -> Self:
        share = later.draws / (self.draws + later.draws)
        means = self.means + share * (later.means - self.means)
        information = self.information + share * (later.information - self.information)
        return type(self)(self.draws + later.draws, means, information)

    def disagreement(self) -> float:
        """How far the chains differ, as a multiple of the tolerance."""
        size = np.square(self._mean(_PROBABILITY)).sum() + 2 * _PSEUDO_EDGES
        of_probabilities = np.square(self._difference(_PROBABILITY)).sum() / size
        of_estimates = self._mean_square(self._difference(_ESTIMATE)) / _ESTIMATE_TOLERANCE
        return float(max(of_probabilities / _PROBABILITY_TOLERANCE, of_estimates))

    def has_drifted_from(self, earlier: Self) -> bool:
        """Whether both chains have moved on together, as they do during burn-in."""
        move = (self.means[:, _ESTIMATE] - earlier.means[:, _ESTIMATE]).mean(axis=0)
        chance = sum(self._mean_square(run._difference(_ESTIMATE)) for run in (self, earlier)) / 4
        return self._mean_square(move) > max(_DRIFT * chance, _ESTIMATE_TOLERANCE / 2)

    def posterior(self, n_rows: int) -> tuple[Floats, Floats, Floats]:
        """Each pair's probability, estimate and standard error.

        A completed table leans towards the model that completed it. So its estimate moves only the
        observed share of the way from what that model assumed.
        """
        estimate, within, assumed = map(self._mean, (_ESTIMATE, _VARIANCE, _ASSUMED))
        share = np.clip(self.information, 0, 1)
        slack = _SHARE_ERROR * (1 - share) / np.sqrt(n_rows)
        high, low = share + slack, np.maximum(share - slack, 1 / n_rows)
        estimate = assumed + (estimate - assumed) / high
        variance = within / low * (1 + (1 - share) / (2 * self.draws * high))
        error = np.sqrt(np.clip(variance, self._rubin_variance(), 1))
        return self._mean(_PROBABILITY), np.clip(estimate, -1, 1), error

    def _mean(self, which: int) -> Floats:
        return np.asarray(self.means[:, which].mean(axis=0))

    def _difference(self, which: int) -> Floats:
        return np.asarray(self.means[0, which] - self.means[1, which])

    def _rubin_variance(self) -> Floats:
        """The variance within a completed table, plus that between them."""
        estimate, square, within = map(self._mean, (_ESTIMATE, _SQUARE, _VARIANCE))
        return np.asarray(within + np.maximum(square - estimate**2, 0))

    def _mean_square(self, moves: Floats) -> float:
        """The mean over the likely edges, with the moves measured in standard errors."""
        probability = self._mean(_PROBABILITY)
        squares = probability * moves**2 / np.maximum(self._rubin_variance(), np.finfo(float).tiny)
        return float(squares.sum() / (probability.sum() + 2 * _PSEUDO_EDGES))

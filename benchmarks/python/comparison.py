"""Whole calls beside the peers, with every answer judged by the same NumPy objective."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from gslope import Fit, gslope_from_covariance
from study.runner import paper_gslope, paper_tslope
from tests import reference

from .peers import GLASSO_FAST, PEERS, Peer, plain_admm
from .timing import best_times


@dataclass(frozen=True)
class Timing:
    """Seconds and a remark, or no seconds and the reason."""

    seconds: float | None
    note: str = ""


class Judge:
    def __init__(self, X: np.ndarray, penalty: str) -> None:
        self.X = X
        self.lambdas = reference.sequence(penalty, *X.shape, 0.05)
        self.S, best = reference.problem_of(paper_gslope(X, penalty=penalty, tol=1e-13), X)
        value = reference.objective(self.S, best, self.lambdas)
        self._lower_bound = value - reference.gap(self.S, best, self.lambdas)

    def excess(self, precision: np.ndarray) -> float:
        """At most how far the objective is above the optimum, per variable."""
        value = reference.objective(self.S, (precision + precision.T) / 2, self.lambdas)
        return float(value - self._lower_bound) / len(self.S)

    def accepts(self, precision: np.ndarray) -> bool:
        return self.excess(precision) <= 1e-8


def compare(X: np.ndarray, cap: float, with_admm: bool) -> dict[str, Timing]:
    glasso, slope = Judge(X, "banerjee"), Judge(X, "bh")
    ours = {
        "gslope banerjee": (partial(paper_gslope, X, penalty="banerjee"), glasso),
        "gslope bh": (partial(paper_gslope, X), slope),
        "tslope bh": (partial(paper_tslope, X), None),
    }
    if with_admm:
        ours["gslope bh, admm"] = (partial(paper_gslope, X, solver="admm"), slope)
    times = best_times(*(call for call, _ in ours.values()))
    timings = {
        name: _if_right(seconds, call(), judge)
        for seconds, (name, (call, judge)) in zip(times, ours.items(), strict=True)
    }
    timings |= {peer.name: time_peer(peer, glasso, cap) for peer in PEERS}
    timings |= from_correlations({"banerjee": glasso, "bh": slope}, cap)
    if with_admm:
        try:
            timings["plain ADMM bh"] = Timing(plain_admm(X, slope.lambdas, slope.accepts, 5 * cap))
        except TimeoutError:
            timings["plain ADMM bh"] = Timing(None, f"over {5 * cap:g} s")
    return timings


def from_correlations(judges: dict[str, Judge], cap: float) -> dict[str, Timing]:
    """The graphical lasso of glassoFast, and our fit of each penalty, all from S."""
    calls = [
        partial(gslope_from_covariance, judge.S, len(judge.X), penalty=penalty)
        for penalty, judge in judges.items()
    ]
    timings = {
        f"gslope {penalty} from S": _if_right(seconds, call(), judge, from_table=False)
        for seconds, call, (penalty, judge) in zip(
            best_times(*calls), calls, judges.items(), strict=True
        )
    }
    return timings | {"R glassoFast from S": time_peer(GLASSO_FAST, judges["banerjee"], cap)}


def _if_right(seconds: float, fit: Fit, judge: Judge | None, from_table: bool = True) -> Timing:
    if not fit.converged:
        return Timing(None, "failed: not converged")
    if judge is None:
        return Timing(seconds)
    precision = reference.problem_of(fit, judge.X)[1] if from_table else fit.precision
    if judge.accepts(precision):
        return Timing(seconds)
    return Timing(None, f"failed: {judge.excess(precision):.0e}·p off")


def time_peer(peer: Peer, judge: Judge, cap: float) -> Timing:
    """The time at the peer's loosest tolerance whose answer is accepted."""
    if not peer.installed():
        return Timing(None, "skipped: not installed")
    for tol in peer.tolerances:
        try:
            seconds, precision = peer.run(judge.X, float(judge.lambdas[0]), tol, cap)
        except TimeoutError:
            return Timing(None, f"over {cap:g} s (tol {tol:.0e})")
        except Exception as error:  # a tighter tolerance may yet work
            failure = type(error).__name__
            continue
        if judge.accepts(precision):
            return Timing(seconds, f"tol {tol:.0e}")
        failure = f"{judge.excess(precision):.0e}·p off"
    return Timing(None, f"failed: {failure}")

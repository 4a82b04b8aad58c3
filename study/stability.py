"""`bootstrap` on a ring, whose nodes are all alike, and on one with a few stronger nodes."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gslope import bootstrap, discover, gslope
from gslope._stats.centrality import MEASURES

from .comparing import RATE, summary
from .kinds import KINDS, MORE_KINDS
from .runner import Row, Truth, markdown, run

RESAMPLES, STRONGER = 100, 1.5


class Ring(NamedTuple):
    kind: str = "normal"
    rows: int = 500
    p: int = 20
    partial: float = 0.3
    subjects: int | None = None


RINGS = {
    "500 rows": Ring(),
    "5000 rows": Ring(rows=5000),
    "weak edges": Ring(partial=0.13),
    "100 rows, 60 columns": Ring(rows=100, p=60),
    "t4": Ring("t4"),
    "ratings": Ring("ratings"),
    "AR 0.6": Ring("AR 0.6", 1000),
    "10 subjects": Ring("own networks", 1000, subjects=10),
}
CALLS: dict[str, Callable[..., Any]] = {"gslope": gslope, "discover": discover}


def on_ring(rng: np.random.Generator, ring: str, call: str, differ: bool) -> Iterator[Row]:
    """If nodes differ, both edges of the first are stronger."""
    kind, n, p, size, subjects = RINGS[ring]
    edges = size * np.roll(np.eye(p), 1, axis=1)
    edges[[0, -1], [1, 0]] *= STRONGER if differ else 1
    X = (KINDS | MORE_KINDS)[kind](
        Truth.of_precision(np.eye(p) - edges - edges.T).correlation, n, rng
    )
    marked = {} if subjects is None else {"subjects": np.arange(n) * subjects // n}
    result = CALLS[call](X, **(marked if call == "discover" else {}))
    resampled = bootstrap(result, X, n_resamples=RESAMPLES, random_state=rng, **marked)
    nodes = resampled.node_frame()
    if differ:
        yield {"power": nodes.strength_q_value[0] <= RATE}
        return
    row = {"stability": resampled.stability["strength"]}
    row["coverage"] = np.mean(
        (nodes.strength_lower <= 2 * size) & (2 * size <= nodes.strength_upper)
    )
    for measure in MEASURES:
        row[f"{measure}, any node"] = nodes[f"{measure}_q_value"].min() <= RATE
        row[f"{measure}, any pair"] = resampled.differences(measure).min(axis=None) <= RATE
    yield row


def report(repeats: int, jobs: int) -> Iterator[str]:
    grid = {"ring": list(RINGS) if repeats > 2 else ["500 rows"], "call": list(CALLS)}
    results = pd.concat(
        run(on_ring, grid | {"differ": [differ]}, count, jobs)
        for differ, count in ((False, 2 * repeats), (True, repeats // 2))
    )
    by = ["ring", "call"]
    yield f"bootstrap with {RESAMPLES} resamples. False alarms at {RATE}; power for strength."
    for test in ("any node", "any pair"):
        yield markdown(summary(results, by, *(f"{measure}, {test}" for measure in MEASURES)))
    yield markdown(summary(results, by, "power", "coverage", "stability"))

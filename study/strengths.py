"""The test of strength in `compare`, where one group is far smaller than the other."""

from collections.abc import Iterator
from functools import partial, update_wrapper
from pathlib import Path

import numpy as np
import pandas as pd

from gslope import compare

from . import suite
from .comparing import FEW_PERMUTATIONS, RATE, summary
from .defaults import GAPS, draw
from .group_designs import planted
from .runner import Row, Truth, markdown, run

P = 20
SIZES = [(250, 250), (100, 1000), (50, 2000), (1000, 1000)]
KINDS = ("lognormal", "t4", "outliers", "AR 0.6", "ratings", "binary", "missing values")


def strengths(
    data: Path, rng: np.random.Generator, kind: str, rows: tuple[int, int], change: str
) -> Iterator[Row]:
    """The first group, which is the smaller, has the changed network."""
    truth = suite.draw(rng.choice(suite.DRAWN), data, rng, P)
    precisions = planted(truth, change, rng)[::-1]
    kind, gaps = ("normal", GAPS) if kind == "missing values" else (kind, 0)
    correlations = (Truth.of_precision(each).correlation for each in precisions)
    X = np.vstack(
        [draw(kind, each, n, gaps, rng) for each, n in zip(correlations, rows, strict=True)]
    )
    found = compare(X, np.repeat((0, 1), rows), n_permutations=FEW_PERMUTATIONS, random_state=rng)
    rejects, nodes = found.strength_p_value <= RATE, found.node_frame()
    if change == "a third weaker":
        yield {"power": rejects and found.strength[0] < found.strength[1]}
        return
    true, sums = (
        np.abs(np.triu(each, 1)).sum(axis=(1, 2)) for each in (precisions, found.estimate)
    )
    yield {
        "false alarms": rejects,
        "a given node": np.mean(nodes.p_value <= RATE),
        "error": -np.diff(found.strength)[0] / true[0],
        "error of absolute sums": -np.diff(sums)[0] / true[0],
    }


def report(repeats: int, jobs: int, data: Path) -> Iterator[str]:
    trial = update_wrapper(partial(strengths, data), strengths)
    grids = {"kind": ["normal"], "rows": SIZES}, {"kind": KINDS, "rows": SIZES[1:2]}
    counts = (
        {"none": 10 * repeats, "a third weaker": 2 * repeats}
        if repeats > 2
        else {"none": 1, "a third weaker": 1}
    )
    results = pd.concat(
        run(trial, grid | {"change": [change]}, count, jobs)
        for grid in grids
        for change, count in counts.items()
    )
    names = ("false alarms", "a given node", "power", "error", "error of absolute sums")
    yield f"The test of global strength at {RATE}, p = {P}. Errors are shares of the true strength."
    yield markdown(summary(results, ["kind", "rows"], *names))
    grid = {"kind": ["normal"], "rows": SIZES[:2], "change": ["column negated", "moved"]}
    yield "Networks that differ, but have the same global strength."
    results = run(trial, grid, 4 * repeats, jobs)
    yield markdown(summary(results, ["rows", "change"], "false alarms", "error"))

"""`compare` on random splits of real tables, and on groups whose differences are known."""

from collections.abc import Iterator
from functools import cache, partial, update_wrapper
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from gslope import Comparison, compare
from gslope._results.saved import internals

from . import suite
from .group_designs import CHANGES, DESIGNS, UNEQUAL, WITH_DRAWS, independent, planted
from .runner import Row, markdown, run, with_error


class Real(NamedTuple):
    file: str
    share: float  # of the repeats, by what it costs
    columns: int | None = None


RATE, PLANTED_P, DESIGN_P = 0.05, 60, 30
FEW_PERMUTATIONS = 99  # outside the table of power; fewer make no error rate easier to keep
SLOW = 3  # times fewer repeats of the designs that need draws
ALARMS = ("global", "any edge", "a given node", "strength")
SPLITS = {"equal": 1 / 2, "1 to 6": 1 / 7}
REAL = {
    "bfi": Real("bfi", 1),
    "msq": Real("msq", 0.5),
    "luminal tumours": Real("breast_tumours", 1),
    "stocks": Real("sp500_returns", 0.5),
    "60 random stocks": Real("sp500_returns", 4, 60),
}


@cache
def real_table(path: Path) -> np.ndarray:
    frame = pd.read_csv(path)
    if "group" in frame:
        frame = frame[frame.pop("group") == "Luminal A"]
    return frame.to_numpy()


def alarms(found: Comparison) -> Row:
    return {
        "global": found.p_value <= RATE,
        "any edge": found.q_values.min() <= RATE,
        "a given node": np.mean(found.node_p_values <= RATE),
        "strength": found.strength_p_value <= RATE,
    }


def scores(found: Comparison, difference: np.ndarray) -> Row:
    """Given the true second less the true first partial correlations."""
    differs, claimed = np.abs(difference) > 1e-9, found.q_values <= RATE
    row = {
        "power": claimed[differs].mean(),
        "FDR": (claimed & ~differs).sum() / max(claimed.sum(), 1),
        "global power": found.p_value <= RATE,
    }
    if not (unchanged := ~differs.any(axis=0)).any():
        return row
    row["an unchanged node"] = np.mean(found.node_p_values[unchanged] <= RATE)
    if (errors := internals(found).difference_error) is None:
        return row
    misses = np.abs(found.estimate[1] - found.estimate[0] - difference)
    return row | {"coverage": np.mean((misses <= 1.96 * errors)[differs])}


def random_split(data: Path, rng: np.random.Generator, table: str, split: str) -> Iterator[Row]:
    file, _, columns = REAL[table]
    X = real_table(data / f"{file}.csv")
    X = X if columns is None else X[:, rng.choice(X.shape[1], columns, replace=False)]
    groups = rng.permutation(len(X)) < SPLITS[split] * len(X)
    yield alarms(compare(X, groups, n_permutations=FEW_PERMUTATIONS, random_state=rng))


def in_design(data: Path, rng: np.random.Generator, design: str, differ: bool) -> Iterator[Row]:
    truth = suite.draw(rng.choice(suite.DRAWN), data, rng, DESIGN_P)
    first, second = planted(truth, rng.choice(CHANGES) if differ else "none", rng)
    given = DESIGNS[design](np.linalg.inv(first), np.linalg.inv(second), rng)
    found = compare(**given, n_permutations=FEW_PERMUTATIONS, random_state=rng)
    yield scores(found, first - second) if differ else alarms(found)


def with_planted(
    data: Path, rng: np.random.Generator, rows: tuple[int, int], change: str, truth: str
) -> Iterator[Row]:
    first, second = planted(suite.draw(truth, data, rng, PLANTED_P), change, rng)
    given = independent(*rows)(np.linalg.inv(first), np.linalg.inv(second), rng)
    yield scores(compare(**given, random_state=rng), first - second)


def summary(results: pd.DataFrame, by: list[str], *names: str) -> pd.DataFrame:
    groups = results.astype(dict.fromkeys(names, float)).groupby(by, sort=False)
    return pd.DataFrame({name: with_error(groups[name]) for name in names})


def report(repeats: int, jobs: int, data: Path) -> Iterator[str]:
    split, design, power = (
        update_wrapper(partial(trial, data), trial)
        for trial in (random_split, in_design, with_planted)
    )
    runs = [
        run(split, {"table": [name], "split": list(SPLITS)}, count, jobs)
        for name, real in REAL.items()
        if (data / f"{real.file}.csv").exists()
        and (count := int(real.share * (repeats - repeats % 4)))
    ]
    if runs:
        yield f"compare on random splits of real tables: how often it alarms at {RATE}."
        splits = pd.concat(runs)
        table = summary(splits, ["table", "split"], *ALARMS)
        yield markdown(table.assign(splits=splits.groupby(["table", "split"], sort=False).size()))
    runs = [
        run(design, {"design": [name], "differ": [differ]}, count, jobs)
        for name in DESIGNS
        for differ, share in ((False, 4), (True, 2))
        if (count := share * repeats // (SLOW if name in WITH_DRAWS else 1))
    ]
    yield f"p = {DESIGN_P}. First with one network, and then with planted differences."
    yield markdown(summary(pd.concat(runs), ["design"], *ALARMS, "power", "FDR", "coverage"))
    each = repeats // 5
    truths = suite.available(data) if each else suite.DRAWN[:2]
    grid = {"rows": [(250, 250), UNEQUAL], "change": CHANGES, "truth": truths}
    results = run(power, grid, each or 1, jobs)
    halved = run(power, grid | {"rows": [(1000, 1000)], "change": ["halved"]}, each or 1, jobs)
    results = pd.concat((results.assign(change="all three"), results, halved))
    yield f"Planted differences, p = {PLANTED_P}. Coverage is of the true differences."
    names = ("power", "FDR", "coverage", "global power", "an unchanged node")
    yield markdown(summary(results, ["rows", "change"], *names))

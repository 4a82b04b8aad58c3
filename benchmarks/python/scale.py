"""Large problems: as p grows, on two threads, and beside the last release."""

from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from . import workloads
from .processes import Cost, Runner, costs
from .releases import AS_FAST
from .targets import Target, gram_seconds

DENSE_CURVE = ("leukemia_1000", "leukemia_3000", "leukemia_6000", "leukemia_12625")
DENSE_TARGETS = ("riboflavin", "leukemia_3000", "leukemia_12625")


class Point(NamedTuple):
    p: int
    one: Cost  # with `bh`, on one thread
    two: Cost


def dense_graphs(
    tables: dict[str, np.ndarray], release: Path | None, points: dict[str, Point]
) -> Iterator[Target]:
    gains = []
    for name, X in tables.items():
        earlier = [Runner(release)] if release is not None and name in DENSE_TARGETS else []
        one, two, *old = costs("gslope", X, Runner(), Runner(threads=2), *earlier)
        points[name] = Point(p := X.shape[1], one, two)
        title = f"{name} ({one.seconds:.3g} s, {one.edges} edges)"
        if name in DENSE_TARGETS:
            yield Target(f"one thread / two, {title}", one.seconds / two.seconds, least=1.7)
        if p > 10_000:
            yield Target(
                f"peak memory / matrix, {title}", max(one.peak, two.peak) / (8 * p**2), most=4
            )
        for cost in old:
            gains.append(cost.seconds / one.seconds)
            yield Target(f"release / new, {title}", gains[-1], least=1.3)
    if gains:
        yield Target(
            "release / new on dense graphs, geometric mean", geometric_mean(gains), least=1.5
        )


def sorted_columns(name: str, X: np.ndarray) -> Iterator[Target]:
    shuffled = np.random.default_rng(0).permutation(X.shape[1])
    (base,) = costs("gslope", X[:, shuffled], Runner())
    for how, order in workloads.similarity_orders(X).items():
        (cost,) = costs("gslope", X[:, order], Runner())
        yield Target(f"{name}, sorted {how} / shuffled", cost.seconds / base.seconds, most=1.2)


def sparse_graph(
    name: str, X: np.ndarray, most: float, release: Path | None, points: dict[str, Point]
) -> Iterator[Target]:
    (n, p), earlier = X.shape, [] if release is None else [Runner(release)]
    for penalty, more in (("banerjee", []), ("bh", [Runner(threads=2)])):
        found, *others = costs("gslope", X, Runner(), *more, *earlier, penalty=penalty)
        title, unit = f"{name}, p = {p}, {penalty}", _seconds_a_flop(X) * n * p**2
        yield Target(f"{title} ({found.seconds:.3g} s): time / G", found.seconds / unit, most=most)
        yield Target(f"{title}: GB beyond the data", found.peak / 1e9, most=1.5)
        if earlier:
            yield Target(
                f"release / new, {title}", others[-1].seconds / found.seconds, least=AS_FAST
            )
    points[f"{name}_{p}"] = Point(p, found, others[0])


def _seconds_a_flop(X: np.ndarray) -> float:
    part = X[:, :4000]
    return gram_seconds(part) / (part.size * part.shape[1])


def table(points: dict[str, Point]) -> str:
    """The serial share is Amdahl's, so it includes all time that threads lose to each other."""
    lines = ["| `bh` | p | edges | one thread, s | two, s | serial share | GB |", "|---" * 7 + "|"]
    for name, (p, one, two) in points.items():
        serial = np.clip(2 * two.seconds / one.seconds - 1, 0, 1)
        times = f"{one.seconds:.3g} | {two.seconds:.3g} | {serial:.0%}"
        lines.append(f"| {name} | {p:,} | {one.edges:,} | {times} | {one.peak / 1e9:.2f} |")
    return "\n".join(lines)


def plot(points: dict[str, Point], path: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    times, memories = figure.subplots(1, 2, subplot_kw={"xscale": "log", "yscale": "log"})
    curves = (
        ("leukemia", "dense: gene expression", "#D55E00"),
        ("chain", "sparse: a chain", "#0072B2"),
    )
    for prefix, label, colour in curves:
        own = sorted(point for name, point in points.items() if name.startswith(prefix))
        if not own:
            continue
        sizes = [point.p for point in own]
        times.plot(sizes, [point.one.seconds for point in own], "o-", color=colour, label=label)
        times.plot(sizes, [point.two.seconds for point in own], ".--", color=colour)
        memories.plot(sizes, [max(point.one.peak, 1e6) / 1e9 for point in own], "o-", color=colour)
    times.plot([], [], ".--", color="grey", label="on two threads")
    times.set(xlabel="variables", ylabel="seconds")
    memories.set(xlabel="variables", ylabel="GB beyond the table")
    for axis in (times.xaxis, times.yaxis, memories.xaxis, memories.yaxis):
        axis.set_major_locator(LogLocator(subs=(1, 3)))
        axis.set_major_formatter("{x:,g}")
        axis.set_minor_formatter(NullFormatter())
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=100)

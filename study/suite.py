"""Eleven truths on which to judge statements about edges."""

from pathlib import Path

import numpy as np
import pandas as pd

from gslope import simulate

from .runner import Truth

EVEN = {
    "cluster, MR 0": ("cluster", 0.0),
    "cluster, MR 1.43": ("cluster", 1.43),
    "random, MR 0": ("random", 0.0),
    "random, MR 1.43": ("random", 1.43),
    "hub, MR 1.43": ("hub", 1.43),
}
UNEVEN = {f"{kind}, uneven": kind for kind in ("cluster", "random", "band", "scale-free")}
DRAWN = (*EVEN, *UNEVEN)
NETWORKS = ("ecoli70", "arth150")


def available(data: Path) -> list[str]:
    return [*DRAWN, *(n for n in NETWORKS if (data / f"{n}_precision.csv").exists())]


def draw(name: str, data: Path, rng: np.random.Generator, p: int = 100) -> Truth:
    if name in EVEN:
        return Truth.draw(*EVEN[name], p, rng)
    if name in NETWORKS:
        return Truth.of_precision(pd.read_csv(data / f"{name}_precision.csv").to_numpy())
    kind = UNEVEN[name]
    graph = simulate.graph(kind, p, bandwidth=2 if kind == "band" else 1, random_state=rng)
    signs = np.where(rng.random((p, p)) < (0.85 if kind == "cluster" else 0.5), -1, 1)
    pairs = np.triu(graph * signs * rng.uniform(0.3, 1, (p, p)))
    pairs += pairs.T
    return Truth.of_precision(pairs + (0.3 - np.linalg.eigvalsh(pairs)[0]) * np.eye(p))

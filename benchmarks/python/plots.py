"""The default layout of `plot.network`, beside networkx's own."""

from collections.abc import Iterator
from functools import partial

import networkx as nx
from matplotlib.figure import Figure

from gslope import Fit, gslope, plot

from . import workloads
from .targets import Target
from .timing import best_time, timed


def layouts(small: int, large: int) -> Iterator[Target]:
    for name, table in (("chain", workloads.chain), ("random", workloads.random_graph)):
        fits = [gslope(table(500, p)) for p in (small, large)]
        few, many = (best_time(partial(_draw, fit))[0] for fit in fits)
        graph = fits[0].to_networkx()
        theirs, _ = timed(partial(nx.spring_layout, graph, seed=0, iterations=300, method="energy"))
        title = f"plot.network, {name}, p = {small} in {few:.3g} s"
        yield Target(f"networkx's layout in {theirs:.3g} s / {title}", theirs / few, least=10)
        yield Target(f"p = {large} in {many:.3g} s / {title}", many / few, most=15)


def _draw(fit: Fit) -> None:
    plot.network(fit, ax=Figure().subplots())

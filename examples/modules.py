"""The strongest modules of a whole expression table, once its hidden factors are out.

The file has a header of gene names and one row for each sample.
"""

import argparse

import numpy as np
from matplotlib.figure import Figure
from tables import read_numbers, run

from gslope import Fit, adjust, plot, tslope

MODULES = 6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("expression", help="a CSV file of the logarithms of expression levels")
    parser.add_argument("--log", action="store_true", help="it holds levels; take log(1 + level)")
    parser.add_argument("--figure", help="where to save a picture of the modules")
    arguments = parser.parse_args()
    levels = read_numbers(arguments.expression)
    levels = levels.loc[:, levels.nunique() > 1]
    if arguments.log and (levels < 0).any(axis=None):
        raise SystemExit("some levels are negative, so they may be logarithms; leave out --log")

    adjusted = adjust(np.log1p(levels) if arguments.log else levels, n_factors="auto")
    fit = tslope(adjusted)
    modules = strongest_modules(fit)
    print(adjusted, fit, sep="\n")
    for number, genes in enumerate(modules, 1):
        print(f"module {number}, of {len(genes)} genes:", *genes)
    if arguments.figure:
        if not modules:
            raise SystemExit("the graph has no edge, so there is nothing to draw")
        draw(fit, modules).savefig(arguments.figure, dpi=100)


def strongest_modules(fit: Fit) -> list[list[str]]:
    """Those whose genes have the most strength in all."""
    nodes = fit.node_frame(fit.modules(), paths=False).query("group >= 0")
    strongest = nodes.groupby("group").strength.sum().nlargest(MODULES).index
    return [sorted(nodes.index[nodes.group == module]) for module in strongest]


def draw(fit: Fit, modules: list[list[str]]) -> Figure:
    figure = Figure(figsize=(15, 10), layout="constrained")
    for number, genes in enumerate(modules, 1):
        ax = plot.network(fit, nodes=genes, ax=figure.add_subplot(2, MODULES // 2, number))
        ax.set_title(f"Module {number}")
    return figure


if __name__ == "__main__":
    run(main)

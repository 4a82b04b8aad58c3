"""The gene network analysis of Riccobello et al., on the isoprenoid data of Wille et al. (2004).

The file has a header of gene names and one row of positive expression levels for each array.
"""

import argparse
from functools import partial

import numpy as np
from matplotlib.figure import Figure
from tables import read_groups, read_numbers, run

from gslope import Fit, gslope, plot, tslope

UNTREATED = {"correlation": "pearson", "null": "normal"}  # as in the paper
ESTIMATORS = {
    "Glasso": partial(gslope, penalty="banerjee"),
    "Tlasso": partial(tslope, penalty="banerjee", nu=4),
    "Gslope": gslope,
    "Tslope": partial(tslope, nu=4),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("expression", help="a CSV file of expression levels")
    parser.add_argument("--pathways", help="a CSV file of genes and their pathways")
    parser.add_argument("--figure", help="where to save a picture of the four networks")
    arguments = parser.parse_args()
    levels = read_numbers(arguments.expression)
    for gene in levels.columns[(levels <= 0).any()]:
        raise SystemExit(f"{gene} has a level that is not positive, and so no logarithm")
    logs = levels.apply(np.log)
    fits = {name: estimate(logs, **UNTREATED) for name, estimate in ESTIMATORS.items()}

    print(f"{len(levels)} arrays, {levels.shape[1]} genes (data: Wille et al. 2004)")
    print("method  edges  isolated genes")
    for name, fit in fits.items():
        print(f"{name}  {fit.n_edges:5}  {(~fit.adjacency.any(axis=0)).sum():14}")
    shared = (fits["Gslope"].adjacency & fits["Tslope"].adjacency).sum() // 2
    print(f"\nGslope and Tslope share {shared} edges. Tslope's strongest:")
    for source, target, correlation in fits["Tslope"].edges()[:10]:
        print(f"  {correlation:+.2f}  {source} -- {target}")
    if arguments.figure:
        pathways = read_groups(arguments.pathways, levels.columns) if arguments.pathways else None
        draw(fits, pathways).savefig(arguments.figure, dpi=100)


def draw(fits: dict[str, Fit], pathways: dict[str, str] | None) -> Figure:
    figure = Figure(figsize=(13, 12), layout="constrained")
    for ax, (name, fit) in zip(figure.subplots(2, 2).flat, fits.items(), strict=True):
        plot.network(fit, groups=pathways, layout=fits["Tslope"], ax=ax)
        ax.set_title(f"{name}: {fit.n_edges} edges")
    return figure


if __name__ == "__main__":
    run(main)

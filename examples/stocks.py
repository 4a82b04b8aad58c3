"""The Tslope network of stock returns, coloured by sector."""

import argparse

from matplotlib.figure import Figure
from tables import read_groups, read_numbers, run

from gslope import plot, tslope


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("returns", help="a CSV file with a column of returns for each stock")
    parser.add_argument("sectors", help="a CSV file of tickers and their sectors")
    parser.add_argument("--figure", default="stocks.png", help="where to save the picture")
    arguments = parser.parse_args()
    returns = read_numbers(arguments.returns)
    sectors = read_groups(arguments.sectors, returns.columns)

    fit = tslope(returns)
    print(fit)
    strongest = fit.edges()[:1000]
    within = sum(sectors[source] == sectors[target] for source, target, _ in strongest)
    print(f"{within} of the {len(strongest)} strongest edges lie within a sector")
    figure = Figure(figsize=(9, 9), layout="constrained")
    plot.network(fit, groups=sectors, ax=figure.subplots())
    figure.savefig(arguments.figure, dpi=100)


if __name__ == "__main__":
    run(main)

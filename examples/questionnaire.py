"""From a questionnaire to the figures and tables of a network paper.

The file has a header of item names and one row of answers for each person.
"""

import argparse

from matplotlib.figure import Figure
from tables import read_described, run

from gslope import bootstrap, compare, discover, plot


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("answers", help="a CSV file of the answers, as numbers")
    parser.add_argument("people", help="a CSV file that describes the same people, in their order")
    parser.add_argument("--groups", default="gender", help="its column by which to compare them")
    parser.add_argument("--figure", default="questionnaire.png", help="where to save the figure")
    arguments = parser.parse_args()
    answers, groups = read_described(arguments.answers, arguments.people, arguments.groups)

    network, by_group = discover(answers), compare(answers, groups)
    resampled, modules = bootstrap(network, answers, n_jobs=-1), network.modules()
    print(network, resampled, by_group, sep="\n\n")
    print("global strength of the groups", by_group.groups, by_group.strength.round(1))

    network.to_frame().assign(inclusion=resampled.to_frame().inclusion).to_csv("edges.csv")
    network.node_frame(modules).to_csv("nodes.csv")
    resampled.node_frame().to_csv("node_ranges.csv")
    by_group.node_frame().to_csv("nodes_by_group.csv")

    figure = Figure(figsize=(14, 13), layout="constrained")
    (first, second), (third, fourth) = figure.subplots(2, 2, height_ratios=(5, 4))
    plot.network(network, groups=modules, ax=first).set_title("The network and its modules")
    plot.intervals(network, ax=second).set_title("Edges")
    plot.centrality(resampled, ax=third).set_title("Centrality")
    plot.stability(resampled, ax=fourth).set_title("Stability")
    figure.savefig(arguments.figure, dpi=90)


if __name__ == "__main__":
    run(main)

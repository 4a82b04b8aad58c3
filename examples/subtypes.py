"""Where the networks of groups differ, such as those of genes in subtypes of tumours.

The file has a header of names and one row for each sample. One column holds the sample's group.
"""

import argparse

from tables import read_labelled, run

from gslope import compare, plot


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", help="a CSV file of measurements, with a column of groups")
    parser.add_argument("--groups", default="group", help="the name of that column")
    parser.add_argument("--figure", help="where to save a picture of the networks")
    arguments = parser.parse_args()
    table, groups = read_labelled(arguments.table, arguments.groups)

    result = compare(table, groups)
    print(result, result.to_frame().round(3).to_string(index=False), sep="\n")
    print("nodes that differ:", *table.columns[result.node_q_values <= result.fdr])
    if arguments.figure:
        plot.comparison(result)[0].figure.savefig(arguments.figure, dpi=100)


if __name__ == "__main__":
    run(main)

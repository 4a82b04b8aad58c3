"""Times gslope beside its peers and against its targets. Run nothing else meanwhile."""

import argparse
import os
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from gslope import adjust

from . import (
    adjusting,
    evidence,
    groups,
    plots,
    releases,
    report,
    resampling,
    scale,
    targets,
    treating,
    workloads,
)
from .comparison import compare
from .processes import Runner, build_release, costs

PARTS = (
    *("peers", "small", "rows", "paths", "untidy", "evidence", "draws", "adjust", "compare"),
    *("treating", "releases", "callers", "sparse", "dense", "tslope", "plots", "bootstrap"),
)
EXPECTED_WARNINGS = ".* are near-duplicates|the effective sample size is only|.* hardly varies"


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.python", description=__doc__)
    parser.add_argument("--data", type=Path, default=os.getenv("GSLOPE_DATA", "../shared/data"))
    parser.add_argument("--out", type=Path, default="build/benchmarks")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--cap", type=float, default=45, help="seconds for one run of a peer")
    parser.add_argument("--no-release", action="store_true", help="skip all calls of the releases")
    parser.add_argument("--quick", action="store_true", help="small sizes, as a check that it runs")
    return parser.parse_args()


def main() -> None:
    arguments = parse_arguments()
    arguments.out.mkdir(parents=True, exist_ok=True)
    sections: list[str] = []
    warnings.filterwarnings("ignore", EXPECTED_WARNINGS)
    # The variables reach R and the child processes.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", NUMBA_NUM_THREADS="1")
    found = []
    with threadpool_limits(1):
        for target in measure(arguments, sections):
            print(report.target_row(target), flush=True)
            found.append(target)
    text = "\n\n".join([*sections, report.targets_table(found)]) + "\n"
    (arguments.out / "results.md").write_text(text, encoding="utf-8")
    print("", *sections, f"Written to {arguments.out}", sep="\n")


def measure(arguments: argparse.Namespace, sections: list[str]) -> Iterator[targets.Target]:
    def present(*names: str) -> dict:
        loaded = {name: workloads.load(name, arguments.data) for name in names}
        sections.extend(f"Skipped {name}: no such file." for name in names if loaded[name] is None)
        return {name: X for name, X in loaded.items() if X is not None}

    if quick := arguments.quick:
        sections.append(
            "A quick run only checks the benchmark; the targets are for the full sizes."
        )
    headline = present("random_100") if quick else present(*workloads.HEADLINE)
    if "peers" in arguments.only:
        tables = {
            name: compare(X, arguments.cap, with_admm=quick or name.startswith(("fmri", "sp500")))
            for name, X in headline.items()
        }
        sections.append(report.times_table(tables))
        report.plot(tables, arguments.out / "benchmark.png")
        yield from targets.beside_peers(tables)
    if "small" in arguments.only:
        for name, X in present("random_40", *([] if quick else ["isoprenoid"])).items():
            yield from targets.small_call(name, X)
    if "rows" in arguments.only:
        yield from targets.many_rows(10**4 if quick else 10**6)
    if "paths" in arguments.only:
        names = ["random_40"] if quick else ["isoprenoid", "fmri_gordon333", "sp500_returns"]
        for name, X in present(*names).items():
            yield from targets.paths(name, X)
    if "untidy" in arguments.only:
        for name, X in headline.items():
            yield from targets.factors(name, X)
        for name, X in present(*(["random_40"] if quick else ["msq", "sp500_returns"])).items():
            for case in workloads.with_missing_values(name, X):
                yield from targets.missing_values(*case)
    if "evidence" in arguments.only:
        yield from measure_evidence(arguments, sections, present)
        sections.append(evidence.beside_bdgraph(*((20, 2) if quick else (100, 6))))
    if "draws" in arguments.only:
        for name, X in present("bfi", *([] if quick else ["msq"])).items():
            yield from evidence.with_draws(name, X)
    if "adjust" in arguments.only:
        for name, X in present("random_100" if quick else "leukemia_12625").items():
            yield from adjusting.without_factors(name, X, 2 if quick else 19)
    if "treating" in arguments.only:
        for size in [(500, 100)] if quick else treating.NORMAL_SIZES:
            yield from treating.normal_table(*size)
        for name, X in present(*treating.REAL[: 1 if quick else None]).items():
            yield from treating.real_table(name, X)
        for kind in treating.NEEDED:
            yield from treating.discovery(kind, 1000, 20 if quick else 100)
    if "compare" in arguments.only:
        yield from measure_groups(arguments, sections)
    if "plots" in arguments.only:
        yield from plots.layouts(*((200, 400) if quick else (900, 10_000)))
    if "bootstrap" in arguments.only:
        for name, X in present("random_40" if quick else "bfi").items():
            yield from resampling.costs(name, X[~np.isnan(X).any(axis=1)], 20 if quick else 1000)
    wanted = {"releases", "callers", "sparse", "dense"} & set(arguments.only)
    commits = releases.COMMITS if wanted and not quick and not arguments.no_release else ()
    built = [build_release(commit, arguments.out / "releases") for commit in commits]
    if not all(built):
        sections.append("Skipped the releases: this clone's history lacks them.")
        built = []
    if built:
        yield from measure_releases(arguments.only, built, present)
    yield from measure_scale(arguments, built[-1] if built else None, sections, present)


def measure_evidence(
    arguments: argparse.Namespace, sections: list[str], present: Callable[..., dict]
) -> Iterator[targets.Target]:
    yield from evidence.wide_graph(*((150, 800) if arguments.quick else (250, 15_000)))
    for name, X in present("random_100" if arguments.quick else "leukemia_12625").items():
        yield from evidence.genome(name, X)
    if arguments.quick or arguments.no_release:
        return
    if not (earlier := build_release(evidence.ALL_PAIRS, arguments.out / "releases")):
        sections.append("Skipped the evidence on all pairs: this clone's history lacks it.")
        return
    for name, X in present("leukemia_2000").items():
        yield from evidence.beside_all_pairs(name, adjust(X, n_factors="auto"), earlier, 10)
    for n, p, least in ((3000, 2000, 5), (250, 100, 1), (250, 30, 1)):
        X = workloads.random_graph(n, p)
        yield from evidence.beside_all_pairs(f"random graph, {n} x {p}", X, earlier, least)


def measure_groups(arguments: argparse.Namespace, sections: list[str]) -> Iterator[targets.Target]:
    X = workloads.load("random_40", arguments.data)
    tables = {"random_40": (X, np.arange(len(X)) % 2 > 0)}
    if not arguments.quick and not (tables := groups.load(arguments.data)):
        sections.append("Skipped the tables of groups: no such files.")
    for name, table in tables.items():
        yield from groups.beside_numpy(name, *table, 99 if arguments.quick else 999)
    yield from groups.memory(X, 2000 if arguments.quick else 20_000)


def measure_releases(
    parts: list[str], built: list[Path], present: Callable[..., dict]
) -> Iterator[targets.Target]:
    if "releases" in parts:
        for name, X in present("isoprenoid", *workloads.HEADLINE).items():
            yield from releases.small_table(name, X, built)
    if "callers" in parts:
        yield from releases.cross_validation(1000, built[-1])
        for name, X in present("leukemia_1000").items():
            yield from releases.discovery(name, X, built[-1])
    if "dense" in parts:
        for name, X in present("leukemia_12625").items():
            yield from releases.without_factors(name, X, 14, built[-1])


def measure_scale(
    arguments: argparse.Namespace,
    release: Path | None,
    sections: list[str],
    present: Callable[..., dict],
) -> Iterator[targets.Target]:
    quick, widest = arguments.quick, 1500 if arguments.quick else 100_000
    points: dict[str, scale.Point] = {}
    if "sparse" in arguments.only:
        for p in [widest] if quick else [3000, 10_000, widest]:
            most = {10_000: 1.3, 100_000: 0.8}.get(p, float("inf"))
            yield from scale.sparse_graph("chain", workloads.chain(500, p), most, release, points)
        if not quick:
            X = workloads.random_graph(500, 10_000)
            yield from scale.sparse_graph("random", X, 1.3, release, points)
    if "dense" in arguments.only:
        tables = present("random_100") if quick else present(*scale.DENSE_CURVE, "riboflavin")
        yield from scale.dense_graphs(tables, release, points)
        if "riboflavin" in tables:
            yield from scale.sorted_columns("riboflavin", tables["riboflavin"])
    if points:
        sections.append(scale.table(points))
    if any(name.startswith(("leukemia", "chain")) for name in points):
        scale.plot(points, arguments.out / "scale.png")
    if "tslope" in arguments.only:
        (found,) = costs("tslope", workloads.chain(500, widest), Runner())
        sections.append(
            f"tslope, chain, p = {widest}: {found.seconds:.3g} s, {found.peak / 1e9:.2f} GB"
        )


if __name__ == "__main__":
    main()

"""The simulation study of Riccobello et al., and that of the library's additions."""

import argparse
import os
from pathlib import Path

from . import (
    accuracy,
    adjusting,
    comparing,
    covariates,
    defaults,
    discoveries,
    error_control,
    extensions,
    latent,
    plain_edges,
    populations,
    series,
    stability,
    strengths,
    twins,
    untidy,
)

PARTS = (
    *("paper", "errors", "defaults", "extensions", "untidy", "discoveries", "kinds", "latent"),
    *("series", "subjects", "twins", "adaptive", "adjust", "covariates", "compare"),
    *("compare-kinds", "strength", "bootstrap"),
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m study", description=__doc__)
    parser.add_argument("--repeats", type=int, default=100)
    parser.add_argument("--quick", dest="repeats", action="store_const", const=2, help="2 repeats")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one a core")
    parser.add_argument("--data", type=Path, default=os.getenv("GSLOPE_DATA", "../shared/data"))
    parser.add_argument("--out", type=Path, default="build/study")
    arguments = parser.parse_args()
    if arguments.repeats < 2:
        parser.error("Monte Carlo errors need at least 2 repeats")
    arguments.out.mkdir(parents=True, exist_ok=True)
    repeats, jobs, out = arguments.repeats, arguments.jobs, arguments.out
    reports = {
        "paper": accuracy.report(repeats, jobs, out, arguments.data / "paper_f1.csv"),
        "errors": error_control.report(repeats, jobs, out),
        "defaults": defaults.report(repeats, jobs),
        "extensions": extensions.report(repeats, jobs),
        "untidy": untidy.report(repeats, jobs),
        "discoveries": discoveries.report(repeats, jobs, arguments.data),
        "kinds": plain_edges.report_edges(repeats, jobs, arguments.data),
        "latent": latent.report(repeats, jobs, arguments.data),
        "series": series.report(repeats, jobs, arguments.data),
        "subjects": populations.report(repeats, jobs, arguments.data),
        "twins": twins.report(repeats, jobs),
        "adaptive": accuracy.report_adaptive(repeats, jobs, arguments.data / "paper_f1.csv"),
        "adjust": adjusting.report(repeats, jobs, arguments.data),
        "covariates": covariates.report(repeats, jobs),
        "compare": comparing.report(repeats, jobs, arguments.data),
        "compare-kinds": plain_edges.report_differences(repeats, jobs, arguments.data),
        "strength": strengths.report(repeats, jobs, arguments.data),
        "bootstrap": stability.report(repeats, jobs),
    }
    sections = [section for part in arguments.only for section in reports[part]]
    (out / "results.md").write_text("\n\n".join(sections) + "\n", encoding="utf-8")
    print(*sections, f"Tables and figures are in {out}", sep="\n\n")


if __name__ == "__main__":
    main()

"""The benchmark's tables and plot."""

import math
from pathlib import Path

from matplotlib.figure import Figure

from .comparison import Timing
from .targets import Target


def times_table(tables: dict[str, dict[str, Timing]]) -> str:
    def cell(timing: Timing | None) -> str:
        if timing is None or timing.seconds is None:
            return timing.note if timing else "not run"
        return f"{timing.seconds:.3g}" + (f" ({timing.note})" if timing.note else "")

    lines = ["| seconds | " + " | ".join(tables) + " |", "|---" * (len(tables) + 1) + "|"]
    for solver in _solvers(tables):
        cells = (cell(row.get(solver)) for row in tables.values())
        lines.append(f"| {solver} | " + " | ".join(cells) + " |")
    return "\n".join(lines)


def target_row(target: Target) -> str:
    goal = f"≥ {target.least:g}" if target.least else f"≤ {target.most:g}"
    if target.ratio is None or math.isnan(target.ratio):
        return f"| {target.what} | skipped or failed | {goal} | |"
    verdict = "yes" if target.least <= target.ratio <= target.most else "**no**"
    return f"| {target.what} | {float(f'{target.ratio:.3g}'):g} | {goal} | {verdict} |"


def targets_table(targets: list[Target]) -> str:
    header = ["| ratio | measured | target | met |", "|---|---|---|---|"]
    return "\n".join([*header, *map(target_row, targets)])


def plot(tables: dict[str, dict[str, Timing]], path: Path) -> None:
    solvers = _solvers(tables)
    figure = Figure(figsize=(1.5 + 2.6 * len(tables), 3.2), layout="constrained")
    axes = figure.subplots(1, len(tables), sharex=True, sharey=True, squeeze=False)[0]
    for ax, (name, row) in zip(axes, tables.items(), strict=True):
        for place, solver in enumerate(solvers):
            timing = row.get(solver, Timing(None, "not run"))
            if timing.seconds is None:
                position = ax.get_yaxis_transform()
                ax.text(0.02, place, timing.note, transform=position, va="center", size=8)
            else:
                colour = "#0072B2" if "slope" in solver else "#999999"
                ax.bar_label(ax.barh(place, timing.seconds, color=colour), fmt=" %.3g", size=8)
        ax.set(title=name, xlabel="seconds", xscale="log")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.margins(x=0.2)
    axes[0].set_yticks(range(len(solvers)), solvers)
    axes[0].set_ylim(len(solvers) - 0.4, -0.6)
    figure.savefig(path, dpi=110)


def _solvers(tables: dict[str, dict[str, Timing]]) -> list[str]:
    return list(dict.fromkeys(solver for row in tables.values() for solver in row))

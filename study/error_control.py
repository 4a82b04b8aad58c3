"""The paper's figures on the tuning sequences and the error rates that they control."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gslope import penalty_sequence, simulate

from .runner import Row, Truth, paper_gslope, paper_tslope, run

PENALTIES = ("holm", "bonferroni", "banerjee", "bh")
STYLES = (("#D55E00", "s", "-"), ("#009E73", "^", "--"), ("0.3", "v", ":"), ("#0072B2", "o", "-"))


def blocks(rng: np.random.Generator, correlation: float, n: int) -> Iterator[Row]:
    same_block = np.kron(np.eye(10), np.ones((10, 10))) > 0
    truth = Truth(same_block, correlation * same_block + (1 - correlation) * np.eye(100))
    X = simulate.sample(truth.sigma, n, random_state=rng)
    for penalty in PENALTIES:
        fit = paper_gslope(X, alpha=0.1, penalty=penalty)
        yield {"penalty": penalty} | truth.score(fit.precision)


def student(rng: np.random.Generator, graph: str, p: int) -> Iterator[Row]:
    truth = Truth.draw(graph, 0.0, p, rng)
    X = simulate.sample(truth.sigma, 250, distribution="t", random_state=rng)
    for alpha in (0.05, 0.1, 0.2):
        yield {"alpha": alpha} | truth.score(paper_tslope(X, alpha=alpha).precision)


def report(repeats: int, jobs: int, out: Path) -> Iterator[str]:
    _sequences().savefig(out / "sequences.png", dpi=90)
    # A rate of a yes-or-no outcome needs more repeats than a mean of proportions does.
    normal = run(
        blocks, {"correlation": (0.2, 0.3, 0.5), "n": (100, 200, 400, 800)}, 5 * repeats, jobs
    )
    _block_figure(normal).savefig(out / "error_control.png", dpi=90)
    heavy = run(student, {"graph": ("cluster", "random"), "p": (50, 100, 150)}, repeats, jobs)
    _student_figure(heavy).savefig(out / "tslope_fdr.png", dpi=90)
    yield _highest("FWER, holm", normal[normal.penalty == "holm"], ["correlation", "n"], "FWER")
    yield _highest(
        "distant FDR, bh", normal[normal.penalty == "bh"], ["correlation", "n"], "distant FDR"
    )
    for alpha, rows in heavy.groupby("alpha"):
        yield _highest(f"distant FDR, Tslope at {alpha}", rows, ["graph", "p"], "distant FDR")


def _highest(title: str, results: pd.DataFrame, setup: list[str], score: str) -> str:
    mean, error = results.groupby(setup)[score].agg(["mean", "sem"]).nlargest(1, "mean").iloc[0]
    overall = f"{results[score].mean():.3f} ± {results[score].sem():.3f}"
    return f"{title}: {overall} over all set-ups, and {mean:.3f} ± {error:.3f} in the worst."


def _sequences() -> Figure:
    figure = Figure(figsize=(6.5, 3.8), layout="constrained")
    ax = figure.subplots()
    for name, (colour, _, line) in zip(PENALTIES, STYLES, strict=True):
        ax.plot(np.arange(1, 4951), penalty_sequence(name, 50, 100), line, color=colour, label=name)
    ax.set(xlabel="rank k", ylabel="weight", title="n = 50, p = 100, alpha = 0.05")
    ax.legend(frameon=False)
    return figure


def _curves(ax: Axes, results: pd.DataFrame, x: str, score: str, by: str) -> None:
    """Means, with bars of two standard errors."""
    for (name, rows), (colour, marker, line) in zip(
        results.groupby(by, sort=False), STYLES, strict=False
    ):
        summary = rows.groupby(x)[score].agg(["mean", "sem"])
        style = {
            "color": colour,
            "marker": marker,
            "linestyle": line,
            "capsize": 2,
            "markersize": 4,
        }
        ax.errorbar(summary.index, summary["mean"], 2 * summary["sem"], label=name, **style)
    ax.set_xticks(summary.index, summary.index)
    ax.minorticks_off()
    ax.set(xlabel=x, ylabel=score)
    ax.label_outer()


def _block_figure(results: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(10, 8), layout="constrained")
    axes = figure.subplots(3, 3, sharex=True, sharey="row", subplot_kw={"xscale": "log"})
    for column, (correlation, rows) in zip(axes.T, results.groupby("correlation"), strict=True):
        column[0].set_title(f"correlation {correlation} within blocks")
        for ax, score in zip(column, ("FWER", "distant FDR", "power"), strict=True):
            _curves(
                ax, rows[rows.penalty != "bh"] if score == "FWER" else rows, "n", score, "penalty"
            )
            if score != "power":
                ax.axhline(0.1, color="0.6", zorder=0)
    key = axes[1, 0].get_legend_handles_labels()
    figure.legend(*key, loc="outside upper center", ncols=4, frameon=False)
    return figure


def _student_figure(results: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    for ax, (graph, rows) in zip(axes, results.groupby("graph"), strict=True):
        _curves(ax, rows, "p", "distant FDR", "alpha")
        ax.set_title(f"{graph} graph, t(4), n = 250")
        for alpha, (colour, _, _) in zip(rows.alpha.unique(), STYLES, strict=False):
            ax.axhline(alpha, color=colour, alpha=0.4, zorder=0)
    figure.legend(*axes[0].get_legend_handles_labels(), title="alpha", loc="outside right center")
    return figure

"""The plots of the nodes' measures, and of their stability."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from .._input.labels import labels_at
from .._results.bootstrap import LEAST_CORRELATION, Bootstrap
from .._results.discovery import Discovery
from .._results.fit import Fit
from .._results.network import partial_correlations
from .._results.saved import internals
from .._stats.centrality import MEASURES, PATH_MEASURES, centralities
from .._support.checks import check_choice, check_count
from ._drawing import NEGATIVE, PLAIN_TEXT, POSITIVE, axes_or_new, require_type
from ._margins import make_room
from ._nodes import MOST_LABELS, node_names

_COLOURS, _MARKERS = ("#999999", POSITIVE, "#009E73", NEGATIVE, "#CC79A7"), "sov^D"


def centrality(
    result: Fit | Discovery | Bootstrap,
    *,
    measure: str = "strength",
    max_nodes: int = MOST_LABELS,
    labels: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a measure of each node, highest first. A bootstrap adds its range over the resamples.

    `measure` is "degree", "strength", "expected_influence", "betweenness" or "closeness".
    `labels` is as in `network`.
    """
    require_type("result", result, Fit, Discovery, Bootstrap)
    max_nodes, bounds = check_count("max_nodes", max_nodes, least=1), None
    if isinstance(result, Bootstrap):
        kept = internals(result)
        k = kept.measures.index(check_choice("measure", measure, kept.measures))
        values, bounds = kept.whole[k], np.array((kept.lower[k], kept.upper[k]))
    else:
        paths = check_choice("measure", measure, MEASURES) in PATH_MEASURES
        values = centralities(partial_correlations(result), paths)[measure]
    shown, p = np.argsort(-values, kind="stable")[:max_nodes], len(values)
    variables = labels_at(result.feature_names, range(p))
    names = node_names(True if labels is None else labels, variables, np.arange(p))
    is_new, ax = ax is None, axes_or_new(ax, (5.5, 1.5 + 0.2 * len(shown)))
    heights, title = np.arange(len(shown)), measure.replace("_", " ")
    if len(shown) < p:
        title += f" ({len(shown)} highest of {p:,})"
    if bounds is not None:
        ax.hlines(
            heights, bounds[0, shown], bounds[1, shown], colors=POSITIVE, linewidths=4, alpha=0.3
        )
        title += "\nbars: the middle 95% of the resamples"
    ax.scatter(values[shown], heights, 22, POSITIVE, zorder=2)
    names = [names[node] for node in shown] if names else []
    ax.set_yticks(heights[: len(names)], names, size=8, **PLAIN_TEXT)
    ax.set(ylim=(len(shown) - 0.3, -0.7), xlabel=title, axisbelow=True)
    ax.grid(axis="y", color="0.92")
    make_room([ax], is_new)
    return ax


def stability(result: Bootstrap, *, ax: Axes | None = None) -> Axes:
    """Draw how well each measure correlates with that of all rows, as rows are dropped.

    A line is the mean over the subsamples, and 95% of them lie above the lower edge of its band.
    The legend has each coefficient of stability: the last share at which that edge reaches 0.7.
    """
    require_type("result", result, Bootstrap)
    kept, ax = internals(result), axes_or_new(ax, (7, 4.5))
    shares = kept.dropped_shares
    for k, (measure, coefficient) in enumerate(result.stability.items()):
        mean, low, colour = kept.mean_correlation[k], kept.low_correlation[k], _COLOURS[k]
        label = f"{measure.replace('_', ' ')} ({coefficient:.2f})"
        ax.plot(shares, mean, color=colour, marker=_MARKERS[k], markersize=4, label=label)
        ax.plot(shares, low, color=colour, linewidth=0.6)
        ax.fill_between(shares, low, mean, color=colour, alpha=0.12, linewidth=0)
    ax.axhline(LEAST_CORRELATION, color="0.3", linestyle=":")
    ax.set_ylim(min(kept.low_correlation.min(), 0) - 0.02, 1.02)
    ax.set_xlabel("share of the sample dropped")
    ax.set_ylabel("correlation with all rows: mean, to 5th percentile")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.legend(title="measure (stability)", frameon=False)
    return ax

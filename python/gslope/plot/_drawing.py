"""What the plots share: colours, axes, and a graph's edges, nodes and legend.

The colours are from Okabe and Ito's and Paul Tol's colour-blind sets.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from scipy import sparse

from .._input.groups import Labelling
from .._support.types import Floats

POSITIVE, NEGATIVE = "#0072B2", "#D55E00"
_GROUP_COLOURS = (
    *("#DDCC77", "#88CCEE", "#117733", "#CC6677", "#332288"),
    *("#44AA99", "#AA4499", "#999933", "#882255", "#DDDDDD"),
)
_GROUP_MARKERS = "os^Dvp<"  # seven shapes by ten colours tell seventy groups apart
PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}  # a name may hold "$"
_WIDEST_LEGEND = 1.2  # relative to the width of its axes, which have margins

LegendEntries = list[tuple[Any, str]]


def axes_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def require_type(name: str, value: object, *kinds: type) -> None:
    if not isinstance(value, kinds):
        wanted = " or ".join(f"gslope.{kind.__name__}" for kind in kinds)
        raise TypeError(f"{name} must be a {wanted}, not {type(value).__name__}")


def sign_colours(values: Floats, opacity: Floats | float) -> Floats:
    colours = to_rgba_array([NEGATIVE, POSITIVE])[(values > 0).astype(int)]
    colours[:, 3] = opacity
    return np.asarray(colours, dtype=np.float64)


def draw_edges(
    ax: Axes,
    graph: Any,
    positions: Floats,
    measure: str,
    full_scale: float | None = None,
    opacity: Floats | None = None,
) -> LegendEntries:
    """Draw a symmetric matrix's edges, and return a legend entry for the strongest of each sign.

    `full_scale`, by default the largest strength, gets the full width. `opacity` is for each pair.
    """
    edges = sparse.triu(sparse.coo_array(graph), 1, format="coo")
    order = np.argsort(np.abs(edges.data), kind="stable")  # the strongest are drawn last, on top
    rows, cols, values = edges.row[order], edges.col[order], edges.data[order]
    strength = np.abs(values) / (full_scale or np.abs(values).max(initial=0))
    # The more edges, the fainter the weak ones, so that the strong still stand out.
    faintest = min(0.35, 150 / max(len(values), 1))
    colours = sign_colours(values, np.minimum(faintest + 1.5 * strength, 0.9))
    if opacity is not None:
        colours[:, 3] *= opacity[rows, cols]
    widths = 0.3 + (5 if len(positions) <= 100 else 3) * strength
    segments = np.stack((positions[rows], positions[cols]), axis=1)
    ax.add_collection(LineCollection(list(segments), colors=colours, linewidths=widths, zorder=1))
    strongest = [k for side in (values > 0, values < 0) for k in np.flatnonzero(side)[-1:]]
    return [
        (Line2D([], [], color=colours[k], lw=widths[k]), f"{measure} {values[k]:+.2f}")
        for k in strongest
    ]


def draw_nodes(
    ax: Axes, positions: Floats, names: dict[int, str], groups: Labelling | None, area: float
) -> LegendEntries:
    """Draw the nodes and name those in `names`. `area` is 1 for a plot that fills its figure."""
    size = area * float(np.clip(20_000 / len(positions), 4, 90))
    labels, codes = groups or (("",), np.zeros(len(positions)))
    entries = []
    for number, group in enumerate(labels):
        x, y = positions[codes == number].T
        colour = _GROUP_COLOURS[number % len(_GROUP_COLOURS)]
        marker = _GROUP_MARKERS[number % len(_GROUP_MARKERS)]
        nodes = ax.scatter(x, y, size, colour, marker=marker, edgecolors="0.2", lw=0.5, zorder=2)
        entries.append((nodes, str(group)))
    halo = [withStroke(linewidth=2.5, foreground="white")]
    for node, name in names.items():
        label = ax.annotate(name, tuple(positions[node]), (0, 6), textcoords="offset points")
        label.set(ha="center", va="bottom", size=8, path_effects=halo, **PLAIN_TEXT)
    ax.margins(0.06)
    ax.set_axis_off()
    return entries if groups else []


def draw_legend(ax: Axes, entries: LegendEntries) -> None:
    """Draw the legend below the axes, in as many columns as fit."""
    for columns in (4, 3, 2, 1):
        # Texts are set afterwards, since a legend would hide a label that starts with "_".
        legend = ax.legend(
            [handle for handle, _ in entries],
            [" "] * len(entries),
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=columns,
            frameon=False,
            fontsize=8,
        )
        for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
            text.set(text=label, **PLAIN_TEXT)
        if legend.get_window_extent().width <= _WIDEST_LEGEND * ax.bbox.width:
            return

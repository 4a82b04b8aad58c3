"""What the pictures share. Colours are from Okabe and Ito's and Paul Tol's colour-blind sets."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from .._support.types import Floats

POSITIVE, NEGATIVE = "#0072B2", "#D55E00"
GROUP_COLOURS = (
    *("#DDCC77", "#88CCEE", "#117733", "#CC6677", "#332288"),
    *("#44AA99", "#AA4499", "#999933", "#882255", "#DDDDDD"),
)
GROUP_MARKERS = "os^Dvp<"  # seven shapes by ten colours tell seventy groups apart

AS_TYPED: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes_or_new(ax: Axes | None, size: tuple[float, float]) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=size, layout="constrained")[1]


def require(name: str, value: object, kind: type) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a gslope.{kind.__name__}, not {type(value).__name__}")


def sign_colours(values: Floats, opacity: Floats | float) -> Floats:
    colours = to_rgba_array([NEGATIVE, POSITIVE])[(values > 0).astype(int)]
    colours[:, 3] = opacity
    return np.asarray(colours, dtype=np.float64)

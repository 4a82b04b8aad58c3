"""Plots of results. Each function draws on `ax`, or on a new figure, and returns the axes.

`comparison` has several panels, so it takes and returns a list of axes.
Positive partial correlations are blue and negative ones vermilion.
"""

from .._support.messages import needs_extra

with needs_extra("plot", "gslope.plot"):
    from ._centrality import centrality, stability
    from ._charts import heatmap, intervals, path, selection
    from ._networks import comparison, network

__all__ = [
    "centrality",
    "comparison",
    "heatmap",
    "intervals",
    "network",
    "path",
    "selection",
    "stability",
]

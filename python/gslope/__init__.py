"""Sparse precision matrices with the sorted-L1 (SLOPE) penalty."""

import importlib as _importlib
from typing import TYPE_CHECKING as _TYPE_CHECKING

from ._adjust.adjust import adjust
from ._adjust.table import AdjustedTable
from ._bootstrap.bootstrap import bootstrap
from ._compare.compare import compare
from ._discover.discover import discover, discover_from_covariance
from ._fit.functions import gslope, gslope_from_covariance, tslope
from ._fit.refit import prune, refit
from ._penalty.sequences import penalty_sequence
from ._penalty.weights import dual_sorted_l1_norm, prox_sorted_l1, sorted_l1_norm
from ._results.bootstrap import Bootstrap
from ._results.comparison import Comparison
from ._results.discovery import Discovery
from ._results.fit import Edge, Fit, TslopeFit
from ._results.path import PenaltyPath, Selection
from ._results.treatment import Treatment
from ._select.path import gslope_path, tslope_path
from ._select.select import select
from ._support.messages import ConvergenceWarning

__version__ = "0.4.0"

__all__ = [
    "AdjustedTable",
    "Bootstrap",
    "Comparison",
    "ConvergenceWarning",
    "Discovery",
    "Edge",
    "Fit",
    "PenaltyPath",
    "Selection",
    "Treatment",
    "TslopeFit",
    "adjust",
    "bootstrap",
    "compare",
    "discover",
    "discover_from_covariance",
    "dual_sorted_l1_norm",
    "gslope",
    "gslope_from_covariance",
    "gslope_path",
    "penalty_sequence",
    "prox_sorted_l1",
    "prune",
    "refit",
    "select",
    "sorted_l1_norm",
    "tslope",
    "tslope_path",
]

if _TYPE_CHECKING:
    from . import metrics as metrics
    from . import plot as plot
    from . import simulate as simulate
    from . import skfolio as skfolio
    from . import sklearn as sklearn
else:

    def __getattr__(name: str) -> object:
        """Submodules load on first use, since some of them need optional libraries."""
        if name in ("metrics", "plot", "simulate", "skfolio", "sklearn"):
            return _importlib.import_module(f".{name}", __name__)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

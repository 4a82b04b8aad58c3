"""What each `nan_policy` does with a table's missing values."""

import numpy as np

from .._support.diagnostics import warn
from .._support.types import Floats, Names, Positions
from .labels import column_label

FEWEST_ROWS = 3


def handle_gaps(values: Floats, names: Names, nan_policy: str) -> Positions:
    """Which rows to use."""
    missing = np.isnan(values)
    counts = missing.sum(axis=0)
    worst = counts.argmax()
    cause = f"{column_label(names, worst)} has {counts[worst]} missing value(s) (NaN, None or NA)"
    if nan_policy == "raise":
        raise ValueError(
            f"{cause}, of {counts.sum()} in X; pass nan_policy='keep' to use every observed value, "
            "or nan_policy='omit' to drop incomplete rows"
        )
    if nan_policy == "keep":
        if len(values) - counts[worst] < FEWEST_ROWS:
            raise ValueError(
                f"{column_label(names, worst)} has only {len(values) - counts[worst]} observed "
                f"value(s), where at least {FEWEST_ROWS} are needed; drop it"
            )
        return np.flatnonzero(~missing.all(axis=1))
    complete = ~missing.any(axis=1)
    if complete.sum() < FEWEST_ROWS:
        raise ValueError(
            f"X has too few complete rows: {complete.sum()}, where at least {FEWEST_ROWS} are "
            f"needed; {cause}, so drop it or pass nan_policy='keep'"
        )
    if complete.mean() < 0.5:
        warn(
            f"nan_policy='omit' keeps only {complete.sum()} of {len(values)} rows; {cause}, the "
            "most of any column. nan_policy='keep' uses them all"
        )
    return np.flatnonzero(complete)

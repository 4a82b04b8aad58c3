"""`bootstrap`, beside the call that it repeats."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from gslope import bootstrap, discover, gslope

from .targets import Target
from .timing import best_times, extra_peak_bytes, in_child


def costs(name: str, X: np.ndarray, count: int) -> Iterator[Target]:
    """A resample's time includes that of the subsample that comes with it."""
    for call, n_resamples in ((gslope, count), (discover, max(count // 20, 10))):
        resample = partial(bootstrap, call(X), X, n_resamples=n_resamples)
        whole, many = best_times(partial(call, X), resample, rounds=3)
        times = f"{1e3 * many / n_resamples:.2g} ms / {1e3 * whole:.3g} ms"
        title = f"bootstrap, {name}: a resample / {call.__name__} ({times})"
        yield Target(title, many / n_resamples / whole, most=0.5)
    few, many = (in_child(_peak, X, each) for each in (count // 5, 10 * count))
    title = f"bootstrap, {name}, peak memory: {10 * count:,} resamples / a fiftieth"
    yield Target(f"{title} ({many / 1e6:.1f} MB)", many / few, most=1.1)


def _peak(X: np.ndarray, count: int) -> float:
    return extra_peak_bytes(lambda: bootstrap(gslope(X), X, n_resamples=count))

"""How much noisier a correlation is when neighbouring rows resemble each other."""

import numpy as np

from .._support.algebra import cross
from .._support.types import Floats

# Columns whose memories have opposite signs gain rows, but no estimate of that is trusted further.
_LEAST_VARIANCE = 0.5
_CELLS_AT_ONCE = 2**20  # of a long table, whose spectra would take several times its memory


def serial_variances(scores: Floats) -> Floats:
    """Bartlett's formula for each pair's null variance, over that of independent rows.

    Gaps count as the column's mean.
    """
    n, p = scores.shape
    lags = max(min(int(2 * np.sqrt(n)), n // 4 - 1), 1)
    # Far lags are mostly noise, so the later half fades out.
    taper = np.minimum(2 * (1 - np.arange(1, lags + 1) / (lags + 1)), 1)
    width = max(_CELLS_AT_ONCE // n, 1)
    memories = np.sqrt(taper)[:, None] * np.hstack(
        [_autocorrelations(scores[:, first : first + width], lags) for first in range(0, p, width)]
    )
    return np.asarray(np.maximum(1 + 2 * cross(memories, memories), _LEAST_VARIANCE))


def _autocorrelations(scores: Floats, lags: int) -> Floats:
    from scipy import fft

    centred = np.nan_to_num(scores.T - np.nanmean(scores, axis=0)[:, None], copy=False)
    size = fft.next_fast_len(len(scores) + lags, real=True)
    sums = fft.irfft(np.abs(fft.rfft(centred, size)) ** 2, size)[:, : lags + 1].T
    return np.asarray(sums[1:] / np.maximum(sums[0], np.finfo(float).tiny))

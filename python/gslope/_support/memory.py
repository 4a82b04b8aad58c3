"""How much memory a fit may use. Linux grants more than it has, then kills the process."""

import math
from contextlib import suppress
from pathlib import Path

_SMALL = 1500  # variables; below this, looking costs more than it can save
_MATRICES_NEEDED = 4


def available_bytes() -> float:
    """Free memory and swap within any container's limit, or infinity where that is unknown."""
    available = math.inf
    with suppress(OSError, ValueError, KeyError):
        kibibytes = _read_counts(Path("/proc/meminfo"))
        available = 1024 * (kibibytes["MemAvailable"] + kibibytes["SwapFree"])
    with suppress(OSError, ValueError, KeyError):
        group = Path("/sys/fs/cgroup")
        limit = int((group / "memory.max").read_text())
        available = min(available, limit - _read_counts(group / "memory.stat")["anon"])
    return available


def solver_budget(n_features: int) -> float:
    """Bytes left for the core beside the sample matrix and W. Call before allocating those."""
    if n_features < _SMALL:
        return math.inf
    matrix, available = 8 * n_features**2, available_bytes()
    if _MATRICES_NEEDED * matrix > available:
        raise MemoryError(
            f"a fit of {n_features:,} variables needs {_MATRICES_NEEDED * matrix / 2**30:.1f} GiB "
            f"and {available / 2**30:.1f} GiB are free; use fewer variables"
        )
    return available - 2 * matrix


def _read_counts(path: Path) -> dict[str, int]:
    rows = (line.split() for line in path.read_text().splitlines())
    return {row[0].rstrip(":"): int(row[1]) for row in rows}

"""How much memory a fit may use. Linux grants more than it has, then kills the process."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path, PurePosixPath

_SMALL = 2**26  # bytes; below this, looking costs more than it can save

# For each version of cgroups: the files of the limit and the usage, and the counts of page cache.
_CGROUP_FILES = {
    "cgroup2": ("memory.max", "memory.current", ("active_file", "inactive_file")),
    "cgroup": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


class TooLargeError(MemoryError, ValueError):
    """A problem is refused before any work on it."""


def available_bytes(proc: Path = Path("/proc")) -> float:
    """Free memory and swap within every limit on this process, or infinity where unknown."""
    available = math.inf
    with suppress(OSError, ValueError, KeyError):
        kibibytes = _read_counts(proc / "meminfo")
        available = 1024 * (kibibytes["MemAvailable"] + kibibytes["SwapFree"])
    with suppress(OSError, ValueError):
        for version, group in _own_cgroups(proc):
            available = min(available, _room_in(group, *_CGROUP_FILES[version]))
    return available


class Memory:
    """One look at the free memory, taken when it first matters and kept for later questions."""

    @cached_property
    def free(self) -> float:
        return available_bytes()

    def free_for(self, needed: float) -> float:
        """The free bytes, or infinity if so few are needed that it is not worth looking."""
        return self.free if needed > _SMALL else math.inf

    def require(self, needed: float, what: str, remedy: str) -> None:
        if needed > self.free_for(needed):
            raise TooLargeError(
                f"{what} needs {needed / 2**30:.1f} GiB and {self.free / 2**30:.1f} GiB are free; "
                f"{remedy}"
            )


def require_memory(needed: float, what: str, remedy: str = "use fewer rows or columns") -> None:
    """Raise a MemoryError unless `needed` bytes are free."""
    Memory().require(needed, what, remedy)


def _own_cgroups(proc: Path) -> Iterator[tuple[str, Path]]:
    """This process's memory groups and their ancestors, any of which may hold the limit."""
    own = {}
    for line in (proc / "self/cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in (proc / "self/mountinfo").read_text().splitlines():
        mount, _, system = line.partition(" - ")
        (root, point), version = mount.split()[3:5], system.split()[0]
        if version in own:
            below = own[version].relative_to(root) if own[version].is_relative_to(root) else Path()
            yield from ((version, Path(point, folder)) for folder in (below, *below.parents))


def _room_in(group: Path, limit: str, usage: str, cache: tuple[str, ...]) -> float:
    """Page cache can be dropped. Shared memory, which its counts leave out, cannot."""
    try:
        room = int((group / limit).read_text()) - int((group / usage).read_text())
        counts = _read_counts(group / "memory.stat")
    except (OSError, ValueError):  # no such controller here, or a limit of "max"
        return math.inf
    return room + sum(counts.get(name, 0) for name in cache)


def _read_counts(path: Path) -> dict[str, int]:
    rows = (line.split() for line in path.read_text().splitlines())
    return {row[0].rstrip(":"): int(row[1]) for row in rows}

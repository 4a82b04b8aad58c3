"""Clocks, time limits and peak memory."""

import multiprocessing
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")


def timed(call: Callable[[], T]) -> tuple[float, T]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def best_time(call: Callable[[], T], budget: float = 3.0) -> tuple[float, T]:
    """The shortest of as many runs as start within `budget` seconds, and the last result."""
    times: list[float] = []
    while sum(times) < budget and len(times) < 200:
        seconds, result = timed(call)
        times.append(seconds)
    return min(times), result


def best_times(*calls: Callable[[], object], rounds: int = 5) -> list[float]:
    """`best_time` of each, taking turns so that drift in the machine's speed affects all alike."""
    turns = [[best_time(call, 0.7)[0] for call in calls] for _ in range(rounds)]
    return [min(times) for times in zip(*turns, strict=True)]


def in_child(function: Callable[..., T], *arguments: Any, limit: float | None = None) -> T:
    """Call in a fresh process, which is killed with a TimeoutError after `limit` seconds."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(function, arguments).get(limit)
        except multiprocessing.TimeoutError:
            raise TimeoutError from None


def extra_peak_bytes(call: Callable[[], object]) -> float:
    """How far a call raises resident memory above its level at the start. NaN except on Linux."""

    def read(field: str) -> int:
        return 1024 * int(Path("/proc/self/status").read_text().split(field)[1].split()[0])

    try:
        Path("/proc/self/clear_refs").write_text("5")  # resets the high-water mark
    except OSError:
        return float("nan")
    before = read("VmRSS:")
    call()
    return read("VmHWM:") - before

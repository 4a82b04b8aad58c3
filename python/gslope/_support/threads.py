"""The limit on threads, which is one setting for the whole process."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


@cache
def _blas() -> Any:
    """Finding the loaded libraries is slow, and ours were loaded with the core."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _SharedLimit:
    """Set by the first holder and lifted by the last, however their times overlap."""

    def __init__(self) -> None:
        self._holders = 0
        self._limiter: Any = None
        self._renew_lock()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._renew_lock)

    def _renew_lock(self) -> None:
        self._lock = threading.Lock()

    @property
    def is_held(self) -> bool:
        return self._holders > 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._limiter = _blas().limit(limits=1)
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limiter.restore_original_limits()


one_thread = _SharedLimit()


def thread_count() -> int:
    """How many threads the core may use: as many as BLAS, which follows the usual limits."""
    counts = [library.num_threads for library in _blas().lib_controllers]
    if counts:
        return int(max(counts))  # some libraries bundle a BLAS that has only one
    given = os.environ.get("OMP_NUM_THREADS", "")  # threadpoolctl does not know Apple's BLAS
    return 1 if one_thread.is_held else int(given) if given.isdigit() else os.cpu_count() or 1

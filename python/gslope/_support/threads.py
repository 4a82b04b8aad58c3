"""The limit on BLAS's threads, which some libraries keep for the process and some for each thread.

A limit of the process is lifted by the last of its holders, however their times overlap. A limit of
one thread is set and lifted by that thread.
"""

import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from typing import Any

import scipy

_LIMIT_VARIABLES = ("VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS")  # joblib sets both in its workers


@cache
def _blas() -> Any:
    """Finding the loaded libraries is slow, and ours were loaded with the core."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _count_on_new_thread(library: Any) -> int:
    counts: list[int] = []
    thread = threading.Thread(target=lambda: counts.append(library.num_threads))
    thread.start()
    thread.join()
    return counts[0]


def _give_up_control() -> None:
    """Let other threads set limits again.

    From threadpoolctl 3.8, the thread that sets OpenBLAS's limit is the only one that can, until it
    leaves its outermost `with` block. So an empty block ends our claim, and not the caller's own.
    """
    with _blas().limit(limits=None):
        pass


class _Hold:
    """How many hold a limit, and the count that each library had before."""

    def __init__(self) -> None:
        self.holders = 0
        self.counts: dict[Any, int] = {}

    def leave(self) -> None:
        self.holders -= 1
        if self.holders or not self.counts:
            return
        while self.counts:
            library, count = self.counts.popitem()
            library.set_num_threads(count)
        _give_up_control()


class _ThreadHold(_Hold, threading.local):
    """A separate hold for each thread."""


class _OneThread:
    def __init__(self) -> None:
        self._process, self._thread = _Hold(), _ThreadHold()
        self._hold_of: dict[Any, _Hold] = {}
        self._renew_lock()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._renew_lock)

    def _renew_lock(self) -> None:
        self._lock = threading.Lock()

    @property
    def is_held(self) -> bool:
        """By the thread that asks."""
        return self._thread.holders > 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            self._process.holders += 1
            self._thread.holders += 1
        try:
            with self._lock:
                for library in _blas().lib_controllers:
                    self._limit(library)
            yield
        finally:
            with self._lock:
                self._thread.leave()
                self._process.leave()

    def _limit(self, library: Any) -> None:
        count = library.num_threads
        if count in (1, None):
            return
        # The scope varies with the library's build and threadpoolctl's version, so it is observed.
        is_known = library in self._hold_of
        elsewhere = None if is_known else _count_on_new_thread(library)
        library.set_num_threads(1)
        if library.num_threads == count:  # another thread is in control, and its limit stands
            return
        if not is_known:
            is_shared = _count_on_new_thread(library) != elsewhere
            self._hold_of[library] = self._process if is_shared else self._thread
        self._hold_of[library].counts.setdefault(library, count)
        _give_up_control()  # the last holder may be another thread


one_thread = _OneThread()


def thread_count() -> int:
    """How many threads the core may use: as many as SciPy's BLAS, under the usual limits."""
    if one_thread.is_held:
        return 1
    known = [library for library in _blas().lib_controllers if library.num_threads]
    if counts := [library.num_threads for library in known if _is_bundled_with_scipy(library)]:
        return int(max(counts))
    # On macOS any other may be a bystander, while SciPy uses Accelerate, which is never seen.
    if known and sys.platform != "darwin":
        return int(max(library.num_threads for library in known))  # some bundled ones have only one
    return _lowest_limit()


def _is_bundled_with_scipy(library: Any) -> bool:
    """A wheel keeps its libraries in scipy.libs, or on macOS in scipy/.dylibs."""
    package = os.path.realpath(scipy.__path__[0])
    return os.path.dirname(getattr(library, "filepath", "")) in (
        f"{package}.libs",
        os.path.join(package, ".dylibs"),
    )


def _lowest_limit() -> int:
    """Of those in the environment, and those that threadpoolctl has set on any other library."""
    from joblib import cpu_count  # which heeds affinity and a container's quota

    cores: int = cpu_count()
    # OpenMP takes a list, with a count for each level of nesting.
    given = (os.environ.get(name, "").split(",")[0].strip() for name in _LIMIT_VARIABLES)
    limits = [int(text) for text in given if text.isdecimal()]
    for library in _loaded_libraries(len(sys.modules)):
        has_threads = getattr(library, "threading_layer", "") not in ("disabled", "sequential")
        if has_threads and (count := library.num_threads or 0) < cores:
            limits.append(count)
    return min((limit for limit in limits if limit > 0), default=cores)


@lru_cache(maxsize=1)
def _loaded_libraries(n_modules: int) -> Any:
    """BLAS and OpenMP. They come with imports, so they are sought again only after one."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().lib_controllers

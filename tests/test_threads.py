"""Resamples run on one thread, and leave the caller's limits as they found them."""

import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, nullcontext
from types import SimpleNamespace

import joblib
import pytest
import scipy
from threadpoolctl import ThreadpoolController

import samples
from gslope import select
from gslope._select.resampling import Resampler
from gslope._support import threads
from gslope._support.threads import one_thread, thread_count

BLAS = ThreadpoolController().select(user_api="blas")
DEADLINE = 120  # seconds; only a deadlock takes so long
DEFAULT_COUNT = 4


def blas_count():
    return max(library.num_threads for library in BLAS.lib_controllers)


class FakeBlas:
    def __init__(self, store):
        self._store = store

    @property
    def num_threads(self):
        return getattr(self._store, "count", DEFAULT_COUNT)

    def set_num_threads(self, count):
        self._store.count = count


@pytest.fixture
def fakes(monkeypatch):
    """A library with one limit for the process, and a library with one for each thread."""
    libraries = [FakeBlas(SimpleNamespace()), FakeBlas(threading.local())]
    controller = SimpleNamespace(lib_controllers=libraries, limit=lambda limits: nullcontext())
    monkeypatch.setattr(threads, "_blas", lambda: controller)
    return libraries


@pytest.fixture
def workers():
    """Two threads that stay alive, each as a function that runs a call there."""
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        yield [
            lambda call, pool=pool: pool.submit(call).result(DEADLINE) for pool in (first, second)
        ]


def counts_of(libraries):
    return [library.num_threads for library in libraries]


def test_each_limit_is_lifted_in_its_own_scope(fakes, workers):
    (first, second), early, late = workers, ExitStack(), ExitStack()
    second(lambda: fakes[1].set_num_threads(3))
    first(lambda: early.enter_context(one_thread()))
    second(lambda: late.enter_context(one_thread()))
    assert first(lambda: counts_of(fakes)) == second(lambda: counts_of(fakes)) == [1, 1]
    first(early.close)
    assert first(lambda: counts_of(fakes)) == [1, DEFAULT_COUNT]
    assert second(lambda: counts_of(fakes)) == [1, 1]
    second(late.close)
    assert second(lambda: counts_of(fakes)) == [DEFAULT_COUNT, 3]


def test_every_worker_sets_its_own_limit(fakes):
    together = threading.Barrier(2, timeout=DEADLINE)

    def task(_):
        together.wait()
        return counts_of(fakes)

    with joblib.parallel_config(backend="threading"):
        assert list(Resampler(2, False).each("", task, [0, 1], [0, 1])) == [[1, 1], [1, 1]]
    assert counts_of(fakes) == [DEFAULT_COUNT, DEFAULT_COUNT]


def test_an_error_lifts_the_limit(fakes):
    with pytest.raises(ZeroDivisionError):
        list(Resampler(1, False).each("", lambda number: 1 / number, [0], [0]))
    assert counts_of(fakes) == [DEFAULT_COUNT, DEFAULT_COUNT]
    assert thread_count() == DEFAULT_COUNT


def test_the_core_keeps_to_one_thread_where_blas_cannot(fakes, workers):
    fakes[0].set_num_threads = lambda count: None
    with one_thread():
        assert thread_count() == 1
        assert workers[0](thread_count) == DEFAULT_COUNT


needs_blas = pytest.mark.skipif(not BLAS.lib_controllers, reason="no BLAS can be limited")


@needs_blas
def test_workers_are_limited_inside_the_callers_own_limit():
    with BLAS.limit(limits=2), joblib.parallel_config(backend="threading"):
        assert list(Resampler(2, False).each("", lambda _: blas_count(), [0, 1], [0, 1])) == [1, 1]
        assert blas_count() == 2


def select_on_threads(n_jobs):
    with joblib.parallel_config(backend="threading"):
        select(samples.chain(60, 5), multipliers=[1], n_subsamples=4, n_jobs=n_jobs)


def after_the_threading_backend():
    for _ in range(10):
        select_on_threads(2)
        assert blas_count() == 2


def after_select_on_a_pool():
    with ThreadPoolExecutor(1) as pool:
        for n_jobs in (1, 2):
            pool.submit(select_on_threads, n_jobs).result()
            with BLAS.limit(limits=1):
                assert blas_count() == 1
            assert blas_count() == 2


def after_the_first_holder_leaves_first():
    early, late = ExitStack(), ExitStack()
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        first.submit(early.enter_context, one_thread()).result()
        second.submit(late.enter_context, one_thread()).result()
        first.submit(early.close).result()
        assert second.submit(blas_count).result() == 1
        second.submit(late.close).result()
        assert blas_count() == 2
        with BLAS.limit(limits=1):
            assert blas_count() == 1


@needs_blas
@pytest.mark.parametrize(
    "scenario",
    [after_the_threading_backend, after_select_on_a_pool, after_the_first_holder_leaves_first],
)
def test_blas_is_left_as_it_was_found(scenario):
    # In a new process, since this one's limit belongs to the suite.
    script = f"import test_threads as t; t.start_on_two_threads(); t.{scenario.__name__}()"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True, timeout=DEADLINE)


def start_on_two_threads():
    BLAS.limit(limits=2)
    with BLAS.limit(limits=2):  # leaving a block lets other threads set limits
        assert blas_count() == 2


def library(count, filepath="/other/libblas.so", **attributes):
    return SimpleNamespace(num_threads=count, filepath=filepath, **attributes)


@pytest.fixture
def count_with(monkeypatch):
    """The core's count on a machine of eight cores with just these libraries and variables."""

    def count(blas=(), openmp=(), platform="darwin", **variables):
        with monkeypatch.context() as patch:
            patch.setattr(threads, "_blas", lambda: SimpleNamespace(lib_controllers=blas))
            patch.setattr(threads, "_loaded_libraries", lambda _: [*blas, *openmp])
            patch.setattr(joblib, "cpu_count", lambda: 8)
            patch.setattr(os, "environ", variables)
            patch.setattr(sys, "platform", platform)
            return thread_count()

    return count


@pytest.mark.parametrize("platform", ["linux", "darwin"])
def test_an_unknown_count_is_passed_over(count_with, platform):
    assert count_with([library(None), library(3)], platform=platform) == 3
    assert count_with([library(None)], platform=platform) == 8
    assert count_with([library(None)], platform=platform, OMP_NUM_THREADS="2") == 2


@pytest.mark.parametrize(
    ("veclib", "openmp", "expected"),
    [
        ("2", "", 2),
        ("", "4,2", 4),
        (" 3 ", "5", 3),
        ("5", "3", 3),
        ("0", "3", 3),
        ("0", "0", 8),
        ("-1", "²", 8),
    ],
)
def test_accelerate_is_limited_by_the_environment(count_with, veclib, openmp, expected):
    assert count_with(VECLIB_MAXIMUM_THREADS=veclib, OMP_NUM_THREADS=openmp) == expected


def test_another_packages_blas_does_not_speak_for_accelerate(count_with):
    assert count_with([library(8)], VECLIB_MAXIMUM_THREADS="2") == 2
    assert count_with([library(1, threading_layer="disabled")]) == 8


def test_a_limit_shows_through_any_other_library(count_with):
    assert count_with([library(2)]) == count_with(openmp=[library(2)]) == 2


@pytest.mark.parametrize(("platform", "folder"), [("linux", ".libs"), ("darwin", "/.dylibs")])
def test_scipys_own_blas_decides(count_with, platform, folder):
    own = library(3, os.path.normpath(f"{os.path.realpath(scipy.__path__[0])}{folder}/libblas"))
    assert count_with([library(8), own], platform=platform, VECLIB_MAXIMUM_THREADS="1") == 3


def test_a_limit_shows_through_a_library_that_was_loaded_later():
    script = """if True:
        from gslope._support.threads import _lowest_limit
        from threadpoolctl import threadpool_limits
        _lowest_limit()
        import sklearn.cluster
        with threadpool_limits(1, "openmp"):
            assert _lowest_limit() == 1
    """
    subprocess.run([sys.executable, "-c", script], check=True, timeout=DEADLINE)


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="there is no affinity to set")
def test_an_unseen_blas_keeps_to_the_allowed_cores(monkeypatch):
    monkeypatch.setattr(threads, "_loaded_libraries", lambda _: [])
    monkeypatch.setattr(threads, "_LIMIT_VARIABLES", ())
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(allowed)})
    try:
        assert threads._lowest_limit() == 1
    finally:
        os.sched_setaffinity(0, allowed)

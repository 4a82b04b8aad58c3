"""Threads, interrupts and memory."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from numpy.testing import assert_array_equal

import samples
from gslope import gslope, tslope
from gslope._support import memory


def run(code):
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=120)
    assert result.returncode == 0, result.stderr.decode()
    return result.stdout.decode()


def test_threads_do_not_interfere():
    def job(seed):
        estimator, solver = (gslope, tslope)[seed % 2], ("cd", "admm")[seed // 2 % 2]
        return estimator(samples.factors(80, 30 + seed, seed), solver=solver).precision

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(job, range(16)))
    for seed, precision in enumerate(together):
        assert_array_equal(precision, job(seed))


@pytest.mark.parametrize("solver", ["cd", "admm"])
def test_ctrl_c_ends_a_long_fit(solver):
    # The timer is a Python thread, so it fires only if the solver has released the GIL.
    assert "interrupted in solve" in run(f"""
import signal, threading, traceback, numpy, gslope
X = numpy.random.default_rng(0).standard_normal((40, 1200))
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
try:
    gslope.gslope(X, penalty=0.002, tol=1e-300, max_iter=10**9, solver="{solver}")
except KeyboardInterrupt as error:
    print("interrupted in", traceback.extract_tb(error.__traceback__)[-1].name)
""")


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's address-space limit")
def test_a_failed_allocation_is_a_memory_error():
    assert "out of memory on 3,000 variables" in run("""
import resource, numpy, gslope
X = numpy.random.default_rng(0).standard_normal((20, 3000))
gslope.gslope(X[:, :1000])
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 4 * 8 * 3000**2, -1))
try:
    gslope.gslope(X, solver="admm")
except MemoryError as error:
    print(error)
""")


@pytest.mark.parametrize(("matrices", "solver"), [(3, "auto"), (8, "admm")])
def test_a_fit_that_cannot_fit_is_refused_beforehand(monkeypatch, matrices, solver):
    monkeypatch.setattr(memory, "available_bytes", lambda: matrices * 8 * 1600**2)
    with pytest.raises(MemoryError, match="1,600 variables"):
        gslope(samples.chain(10, 1600), solver=solver)

"""Threads, interrupts and memory."""

import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import samples
from gslope import _core, gslope, gslope_path, tslope
from gslope._support import memory


def run(code):
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, timeout=120)
    assert result.returncode == 0, result.stderr.decode()
    # A warning that is raised in a thread ends only that thread.
    assert not re.search(rb"(User|Convergence)Warning: ", result.stderr), result.stderr.decode()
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
    assert "interrupted in _solve_in_core" in run(f"""
import signal, threading, traceback, numpy, gslope
X = numpy.random.default_rng(0).standard_normal((40, 1200))
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
try:
    gslope.gslope(X, penalty=0.002, tol=1e-300, max_iter=10**9, solver="{solver}")
except KeyboardInterrupt as error:
    print("interrupted in", traceback.extract_tb(error.__traceback__)[-1].name)
""")


@pytest.mark.parametrize(("is_missing", "place"), [(0, "posterior"), (1, "_draw")])
def test_ctrl_c_ends_the_evidence(is_missing, place):
    assert f"interrupted in {place}" in run(f"""
import signal, threading, traceback, numpy, gslope
rng = numpy.random.default_rng(0)
X = rng.standard_normal((100, 20)) @ rng.standard_normal((20, 6000)) + rng.normal(size=(100, 6000))
if {is_missing}:
    X = numpy.where(X < -5, numpy.nan, X)[:, :500]
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(1.5, signal.raise_signal, [signal.SIGINT]).start()
try:
    gslope.discover(X, nan_policy="keep")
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
resource.setrlimit(resource.RLIMIT_AS, (used + 4 * 8 * 3000**2,) * 2)
try:
    gslope.gslope(X, solver="admm")
except MemoryError as error:
    print(error)
""")


@pytest.mark.parametrize(("matrices", "solver"), [(3, "auto"), (8, "admm")])
def test_a_fit_that_cannot_fit_is_refused_beforehand(monkeypatch, matrices, solver):
    monkeypatch.setattr(memory, "available_bytes", lambda: matrices * 8 * 1600**2)
    with pytest.raises(MemoryError, match="1,600 variables"):
        gslope(samples.chain(10, 1600), solver=solver, forbidden=[(0, 1)])


def test_a_path_asks_for_more_memory_than_a_fit(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 5 * 8 * 1600**2)
    X = samples.chain(10, 1600)
    assert gslope(X).converged
    with pytest.raises(MemoryError, match="1,600 variables"):
        gslope_path(X)


GIB = 2**30
V1 = ("4:cpu,memory:", "cgroup", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_")
V2 = ("0::", "cgroup2", "memory.max", "memory.current", "")


@pytest.mark.parametrize("version", [V1, V2], ids=["v1", "v2"])
@pytest.mark.parametrize(
    ("own", "root", "limited"),
    [("/", "/", ""), ("/slurm/job/step", "/", "slurm/job"), ("/docker/a", "/docker/a", "")],
)
def test_the_limit_of_any_enclosing_cgroup_counts(tmp_path, version, own, root, limited):
    line, system, limit, usage, prefix = version
    files = {
        "proc/meminfo": f"MemAvailable: {64 * 2**20} kB\nSwapFree: 0 kB",
        "proc/self/cgroup": f"9:pids:/elsewhere\n{line}{own}",
        "proc/self/mountinfo": f"1 2 0:3 {root} {tmp_path}/fs rw shared:1 - {system} none rw",
        f"fs/slurm/job/step/{limit}": "max",
        f"fs/{limited}/{limit}": 8 * GIB,
        f"fs/{limited}/{usage}": 6 * GIB,  # of which 2 are private, 3 shared and 1 page cache
        f"fs/{limited}/memory.stat": f"anon {2 * GIB}\nshmem {3 * GIB}\nfile {4 * GIB}\n"
        f"{prefix}inactive_file {GIB}",
    }
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(content))
    assert memory.available_bytes(tmp_path / "proc") == 3 * GIB


@pytest.mark.parametrize(
    "fit",
    [
        "gslope.gslope(X, penalty=0.002, tol=1e-300, max_iter=10**9, solver='admm')",
        "gslope.gslope(X, penalty=0.002, tol=1e-300, max_iter=10**9, progress=True)",
        "[gslope.tslope(X[:, :20]) for _ in range(10**9)]",
    ],
)
def test_python_exits_cleanly_while_a_daemon_thread_fits(fit):
    assert "leaving" in run(f"""
import threading, time, numpy, gslope
class Slow:  # keeps Python finalising for long enough that the fit asks for the GIL
    def __del__(self, sleep=time.sleep): sleep(0.4)
gslope.slow = Slow()
X = numpy.random.default_rng(0).standard_normal((40, 600))
threading.Thread(target=lambda: {fit}, daemon=True).start()
time.sleep(0.5)
print("leaving")
""")


def test_ctrl_c_ends_resamples_on_threads():
    assert "interrupted" in run("""
import os, signal, threading, joblib, numpy, gslope
X = numpy.random.default_rng(0).standard_normal((40, 600))
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(1, signal.raise_signal, [signal.SIGINT]).start()
try:
    with joblib.parallel_config(backend="threading"):
        gslope.select(X, criterion="stars", multipliers=[0.003], n_subsamples=500, n_jobs=2)
except KeyboardInterrupt:
    print("interrupted")
""")


@pytest.mark.skipif(memory.available_bytes() < 8 * GIB, reason="needs 8 GiB of free memory")
def test_a_product_too_wide_for_threaded_dsyrk():
    assert "right" in run("""
import numpy as np, threadpoolctl
from gslope import _core
X, p = np.random.default_rng(0).standard_normal((300, 24_000)), 24_000
S = np.empty((p, p), order="F")
with threadpoolctl.threadpool_limits(2):
    _core.weighted_correlation(X, np.zeros(p), np.ones(p), np.empty(0), True, S)
print("right" if np.allclose(S[::500, ::500], np.corrcoef(X[:, ::500].T)) else "wrong")
""")


def test_an_inverse_of_several_tiles():
    p = 4200
    vector = np.random.default_rng(0).standard_normal(p)
    matrix = np.asfortranarray(np.eye(p) + np.outer(vector, vector))
    assert _core.invert(matrix)
    expected = np.eye(p) - np.outer(vector, vector) / (1 + vector @ vector)
    assert np.abs(matrix - expected).max() < 1e-10

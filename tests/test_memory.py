"""What cannot fit is refused before any work, by an estimate that covers the peak."""

import io
import sys
import tracemalloc
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure

import samples
from benchmarks.python.timing import extra_peak_bytes, in_child
from gslope import (
    compare,
    discover,
    discover_from_covariance,
    gslope,
    gslope_from_covariance,
    gslope_path,
    plot,
    tslope,
)
from gslope._support import memory
from gslope._support.threads import one_thread


def table(n, p, flaw):
    X = samples.chain(n, p)
    if flaw == "missing":
        X[np.random.default_rng(1).random(X.shape) < 0.03] = np.nan
    return X.round().clip(-1, 2) if flaw == "ties" else X


def of_table(function, **options):
    return lambda X: partial(function, X, **options)


def of_covariance(function, **options):
    return lambda X: partial(function, np.cov(X.T), len(X), **options)


def of_subjects(X):
    return partial(discover, X, subjects=np.arange(len(X)) // 10)


def of_groups(X):
    return partial(compare, X, np.arange(len(X)) % 2, n_permutations=19, fdr=0.2)


def heat_map(X):
    fit, ax = gslope(X), Figure(figsize=(2, 2)).subplots()
    return lambda: plot.heatmap(fit, ax=ax).figure.savefig(io.BytesIO())


CALLS = {
    "discover": of_table(discover),
    "subjects": of_subjects,
    "covariance": of_covariance(discover_from_covariance),
    "adaptive covariance": of_covariance(gslope_from_covariance, adaptive=True),
    "adaptive": of_table(gslope, adaptive=True),
    "gslope": of_table(gslope),
    "tslope": of_table(tslope),
    "ranks": of_table(gslope, correlation="spearman"),
    "path": of_table(gslope_path),
    "compare": of_groups,
    "heatmap": heat_map,
}


def peak_until_refused(monkeypatch, call, free):
    monkeypatch.setattr(memory, "_SMALL", 0)
    monkeypatch.setattr(memory, "available_bytes", lambda: free)
    tracemalloc.start()
    try:
        with pytest.raises(memory.TooLargeError, match="GiB are free"):
            call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("name", "flaw", "matrices"),
    [
        *((name, "missing", 60) for name in ("discover", "subjects", "adaptive", "compare")),
        *((name, "ties", 60) for name in ("discover", "adaptive", "compare")),
        *((name, None, 6) for name in ("adaptive", "covariance", "adaptive covariance")),
        *((name, "missing", 20) for name in ("gslope", "tslope", "path")),
        ("subjects", None, 15),
        ("discover", None, 2),
        ("ranks", "missing", 8),
        ("heatmap", None, 2),
    ],
)
def test_a_wide_table_is_refused_before_any_matrix_is_made(monkeypatch, name, flaw, matrices):
    call, matrix = CALLS[name](table(60, 600, flaw)), 8 * 600**2
    assert peak_until_refused(monkeypatch, call, matrices * matrix) < matrix / 2


@pytest.mark.parametrize(
    ("name", "flaw", "copies"),
    [
        *((name, flaw, 8) for name in ("discover", "adaptive") for flaw in ("missing", "ties")),
        ("subjects", None, 8),
        ("gslope", "missing", 5),
        ("compare", None, 5),
    ],
)
def test_a_long_table_is_refused_before_its_copies_are_made(monkeypatch, name, flaw, copies):
    X = table(20_000, 30, flaw)
    assert peak_until_refused(monkeypatch, CALLS[name](X), copies * X.nbytes) < 1.5 * X.nbytes


def test_cells_that_become_missing_within_a_subject_count_as_draws(monkeypatch):
    X, matrix = table(60, 400, None), 8 * 400**2
    X[:10, 0] = 1
    assert peak_until_refused(monkeypatch, of_subjects(X), 60 * matrix) < 3 * matrix


@pytest.mark.parametrize(("options", "p"), [({"correlation": "pearson"}, 200), ({}, 601)])
def test_ties_that_are_not_drawn_need_no_room_for_draws(monkeypatch, options, p):
    monkeypatch.setattr(memory, "_SMALL", 0)
    monkeypatch.setattr(memory, "available_bytes", lambda: 40 * 8 * p**2)
    assert discover(table(300, p, "ties"), **options).fit.n_edges > p / 2


def asked_and_taken(name, n, p, flaw):
    """Resident memory, since tracemalloc does not see the core's."""
    asked = []
    memory.Memory.require = lambda self, needed, *words: asked.append(needed)
    with one_thread():
        CALLS[name](table(200, 6, flaw))()  # for what is loaded on first use
        call = CALLS[name](table(n, p, flaw))
        asked.clear()
        taken = extra_peak_bytes(call)
    return max(asked), taken


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize(
    "case",
    [
        ("heatmap", 100, 2000, None),
        ("subjects", 100, 500, None),
        ("discover", 100, 4000, None),
        ("covariance", 2000, 1000, None),
        ("discover", 20_000, 20, "missing"),
        ("compare", 20_000, 10, "missing"),
    ],
    ids=lambda case: case[0],
)
def test_the_estimate_covers_the_peak(case):
    asked, taken = in_child(asked_and_taken, *case)
    assert asked / 3 < taken <= asked


def test_the_picture_of_a_comparison_is_refused_first(monkeypatch):
    call, matrix = partial(plot.comparison, of_groups(table(60, 100, None))()), 8 * 100**2
    assert peak_until_refused(monkeypatch, call, 5 * matrix) < matrix / 2


def test_normal_scores_take_two_copies_of_the_table():
    X = samples.chain(5000, 200)
    X[:, 1:] = np.exp(X[:, 1:])
    assert len(gslope(X).treatment.transformed) == 199
    tracemalloc.start()
    try:
        gslope(X)
        assert tracemalloc.get_traced_memory()[1] < 2.3 * X.nbytes
    finally:
        tracemalloc.stop()

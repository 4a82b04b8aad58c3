"""`adjust`: error rates after batches are taken out, and edges found beside hidden factors."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from functools import partial, update_wrapper
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gslope import adjust, discover, metrics, simulate, tslope

from . import suite
from .runner import Row, Truth, markdown, run, with_error
from .untidy import ALPHA, PHASE, SHUFFLE, Case, as_drawn, at_random, lognormal

ROWS, COLUMNS = 150, 30
LOADING = 0.4  # a deviation, beside columns of variance one; three factors then take a third
BATCH_CASES = {
    "normal": Case(as_drawn),
    "normal, shuffled": Case(as_drawn, SHUFFLE),
    "normal, random phases": Case(as_drawn, PHASE),
    "lognormal": Case(lognormal),
    "lognormal, ranks": Case(lognormal, {"correlation": "spearman"}),
    "t(4)": Case(as_drawn, distribution="t"),
    "t(4), Tslope": Case(as_drawn, {}, tslope, "t"),
    "30% missing": Case(at_random),
}
# The rows, the columns, the factors and the rows' distribution.
SETUPS = {
    "n = 250": (250, 100, 3, "normal"),
    "n = 1000": (1000, 100, 3, "normal"),
    "n = 1000, t(4)": (1000, 100, 3, "t"),
    "n = 120, p = 400, 5 factors": (120, 400, 5, "normal"),
    "n = 500, p = 30, 2 factors": (500, 30, 2, "normal"),
}


def batches(rng: np.random.Generator, table: str) -> Iterator[Row]:
    """Rows fall at random into a third as many batches. The power is that on a chain."""
    case, chain = BATCH_CASES[table], simulate.graph("band", COLUMNS)
    batch = rng.permutation(np.append(np.arange(ROWS // 3), rng.choice(ROWS // 3, 2 * ROWS // 3)))
    shifts = 2 * rng.standard_normal((ROWS // 3, COLUMNS))[batch]
    empty, linked = (
        adjust(case.draw(sigma, ROWS, rng) + shifts, covariates=batch.astype(str))
        for sigma in (np.eye(COLUMNS), simulate.covariance(chain))
    )
    fit = partial(case.estimator, penalty="holm", alpha=ALPHA, **case.options)
    with warnings.catch_warnings(action="ignore"):  # rows alone in their batch are all zeros
        bare = fit(empty.values)
    yield {
        "FWER": float(fit(empty).n_edges > 0),
        "power": metrics.power(fit(linked), chain),
        "FWER of the bare residuals": float(bare.n_edges > 0),
    }


def _without_components(X: np.ndarray, count: int) -> np.ndarray:
    Z = (X - X.mean(axis=0)) / X.std(axis=0)
    leading = np.linalg.svd(Z, full_matrices=False)[0][:, :count]
    return Z - leading @ (leading.T @ Z)


def _judged(table: Any, truth: Truth, **options: Any) -> Row:
    with warnings.catch_warnings(action="ignore"):  # tables that were left unadjusted earn them
        graph = discover(table, **options).q_values <= 0.05
    return {
        "F1": metrics.f1_score(graph, truth.adjacency),
        "FDR": metrics.fdr(graph, truth.adjacency),
    }


def factors(data: Path, rng: np.random.Generator, setup: str, truth: str) -> Iterator[Row]:
    n, p, k, distribution = SETUPS[setup]
    known = suite.draw(truth, data, rng, p)
    loadings = LOADING * rng.standard_normal((len(known.sigma), k))
    clean = simulate.sample(known.correlation, n, random_state=rng)
    X = clean + rng.standard_normal((n, k)) @ loadings.T
    judge = partial(_judged, truth=known)
    if distribution == "t":
        sizes = np.sqrt(4 / rng.chisquare(4, (n, 1)))
        clean, X = sizes * clean, sizes * X
    yield {"method": "no factors"} | judge(clean)
    for method, table, right in (("no factors, auto", clean, 0), ("auto", X, k)):
        with warnings.catch_warnings(record=True, action="always") as said:
            adjusted = adjust(table, n_factors="auto")
        counted = {"counted right": adjusted.n_factors == right, "warned": bool(said)}
        yield {"method": method} | judge(adjusted) | counted
    yield {"method": "count given"} | judge(adjust(X, n_factors=k))
    yield {"method": "ignored"} | judge(X)
    with suppress(ValueError):  # the columns are then dependent, and the evidence may break down
        yield {"method": "components removed"} | judge(_without_components(X, k), n_samples=n - k)


def shares(rng: np.random.Generator, truth: str) -> Iterator[Row]:
    """The last of 41 lognormal amounts is the reference. Only their shares are seen."""
    known = suite.draw(truth, Path(), rng, 40)
    logs = simulate.sample(known.correlation, 1000, random_state=rng)
    reference = rng.standard_normal((1000, 1))
    tables = {
        "the amounts themselves": logs,
        "log-ratios, one factor out": adjust(logs - reference, n_factors=1),
        "log-ratios": logs - reference,
        "centred log-ratios": logs - np.hstack((logs, reference)).mean(axis=1, keepdims=True),
    }
    for method, table in tables.items():
        yield {"method": method} | _judged(table, known)


def _summary(results: pd.DataFrame, by: list[str], columns: list[str]) -> pd.DataFrame:
    groups = results.astype(dict.fromkeys(columns, float)).groupby(by, sort=False)
    return pd.DataFrame({name: with_error(groups[name]) for name in columns})


def report(repeats: int, jobs: int, data: Path) -> Iterator[str]:
    results = pd.concat(
        run(batches, {"table": [name]}, repeats * (5 if "null" in case.options else 20), jobs)
        for name, case in BATCH_CASES.items()
    )
    table = _summary(results, ["table"], ["FWER", "power", "FWER of the bare residuals"])
    table.insert(0, "call", [case.describe() for case in BATCH_CASES.values()])
    yield f"holm at {ALPHA}, with {ROWS} rows in {ROWS // 3} batches."
    yield markdown(table)

    drawn, count = suite.DRAWN, max(repeats // 10, 1)
    trial, columns = update_wrapper(partial(factors, data), factors), ["F1", "FDR"]
    results = run(trial, {"setup": list(SETUPS), "truth": drawn}, count, jobs)
    yield f"discover beside hidden factors, over {len(drawn)} truths."
    yield markdown(_summary(results, ["setup", "method"], [*columns, "counted right", "warned"]))
    if networks := [name for name in suite.available(data) if name in suite.NETWORKS]:
        results = run(trial, {"setup": ["n = 1000"], "truth": networks}, max(count, 2), jobs)
        yield "The same on the gene networks, at n = 1000."
        yield markdown(
            _summary(results, ["truth", "method"], [*columns, "counted right", "warned"])
        )
    yield "discover on shares of a whole."
    yield markdown(_summary(run(shares, {"truth": drawn}, count, jobs), ["method"], columns))

"""Tables whose columns follow a covariate in ways that a slope or a mean does not describe."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from gslope import adjust, discover, gslope, metrics, simulate

from .runner import Row, markdown, run, with_error
from .untidy import ALPHA

ROWS, COLUMNS = 600, 18
_LINEAR: dict[str, Any] = {"coding": "slope", "normal_scores": False, "rescale": False}
Rng = np.random.Generator
Case = Callable[[np.ndarray, Rng], tuple[np.ndarray, Any]]


def _by_age(link: Callable[[np.ndarray, np.ndarray], np.ndarray], whole: bool = False) -> Case:
    """`link` makes the table from the errors and the standardised age."""

    def case(errors: np.ndarray, rng: Rng) -> tuple[np.ndarray, Any]:
        age = rng.uniform(18, 70, len(errors))
        age = age.round() if whole else age
        return link(errors, (age[:, None] - 44) / 15), age

    return case


def _by_batch(link: Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]) -> Case:
    """`link` makes the table from the errors, the batches' shifts, and the first batch's rows."""

    def case(errors: np.ndarray, rng: Rng) -> tuple[np.ndarray, Any]:
        n, p = errors.shape
        batch = rng.permutation(n) % 5
        shifts = (rng.standard_normal((5, p)) + rng.standard_normal((5, 1)))[batch] / np.sqrt(2)
        return link(errors, shifts, batch[:, None] == 0), batch.astype(str)

    return case


def _of_people(size: float) -> Case:
    def case(errors: np.ndarray, rng: Rng) -> tuple[np.ndarray, Any]:
        person = rng.permutation(len(errors)) // 3
        return errors + size * rng.standard_normal((len(errors), 1))[person], person

    return case


def _in_one_sex(errors: np.ndarray, rng: Rng) -> tuple[np.ndarray, Any]:
    age, sex = rng.standard_normal(len(errors)), rng.integers(2, size=len(errors))
    return errors + (age * sex)[:, None], np.column_stack((age, sex))


def _first(errors: np.ndarray, share: float) -> np.ndarray:
    return np.arange(errors.shape[1]) < share * errors.shape[1]


def _ratings(latent: np.ndarray) -> np.ndarray:
    return np.digitize(latent, [-1.5, -0.5, 0.5, 1.5]).astype(float)


def _counts(errors: np.ndarray, shifts: np.ndarray, _: np.ndarray) -> np.ndarray:
    return stats.poisson.ppf(stats.norm.cdf(errors), np.exp(1 + shifts))


CASES: dict[str, Case] = {
    "linear in age": _by_age(lambda e, age: e + age),
    "linear in whole years": _by_age(lambda e, age: e + age, whole=True),
    "curved in age": _by_age(lambda e, age: e - 0.36 * age**2),
    "a step in age": _by_age(lambda e, age: e + 2 * (age > 0.3)),
    "drift with five resets": _by_age(lambda e, age: e + 2.5 * (age % 0.8)),
    "five seasons": _by_age(lambda e, age: e + np.sin(9 * age)),
    "age multiplies": _by_age(lambda e, age: np.exp(0.7 * (e + age))),
    "age adds to skewed errors": _by_age(lambda e, age: np.exp(e) + 2 * age),
    "spread grows with age": _by_age(lambda e, age: e * np.exp(0.5 * age * _first(e, 1 / 3))),
    "ratings, curved in age": _by_age(lambda e, age: _ratings(e + 0.5 - 0.5 * age**2)),
    "age acts in one sex": _in_one_sex,
    "numbered people": _of_people(1),
    "numbered people, faint": _of_people(0.3),
    "counts in batches": _by_batch(_counts),
    "batches multiply": _by_batch(lambda e, shifts, _: np.exp(0.7 * e + 2 * shifts)),
    "batches add to skewed errors": _by_batch(lambda e, shifts, _: np.exp(e) + 2 * shifts),
    "one wide batch": _by_batch(
        lambda e, shifts, one: e * (1 + 2 * one * _first(e, 1 / 3)) + shifts
    ),
    "zero outside one batch": _by_batch(lambda e, _, one: np.where(_first(e, 0.5) & ~one, 0, e)),
}


def covariate(rng: Rng, case: str) -> Iterator[Row]:
    """False edges among independent columns, and the edges of a chain."""
    chain = simulate.graph("band", COLUMNS)
    sigma = simulate.covariance(chain)
    sigma /= np.sqrt(np.outer(sigma.diagonal(), sigma.diagonal()))
    tables = [
        CASES[case](simulate.sample(each, ROWS, random_state=rng), rng)
        for each in (np.eye(COLUMNS), sigma)
    ]
    for call, options in (("default", {}), ("linear", _LINEAR)):
        empty, linked = (adjust(X, covariates=known, **options) for X, known in tables)
        with warnings.catch_warnings(action="ignore"):  # what a line leaves may earn them
            nothing, found = discover(empty).fit, discover(linked).fit
            fit = gslope(empty, penalty="holm", alpha=ALPHA)
        yield {
            "call": call,
            "FWER": float(fit.n_edges > 0),
            "false discoveries": nothing.n_edges,
            "FDR": metrics.fdr(found, chain),
            "power": metrics.power(found, chain),
        }


def report(repeats: int, jobs: int) -> Iterator[str]:
    groups = run(covariate, {"case": list(CASES)}, repeats, jobs).groupby(
        ["case", "call"], sort=False
    )
    yield f"{ROWS} rows of {COLUMNS} columns that follow a covariate."
    measures = "FWER", "false discoveries", "FDR", "power"
    yield markdown(pd.DataFrame({name: with_error(groups[name]) for name in measures}))

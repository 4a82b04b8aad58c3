"""Pairs of networks that differ in known places, and ways to draw groups of rows from them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gslope import adjust, simulate

from .runner import Truth
from .series import remembering

Arguments = dict[str, Any]  # of compare
Design = Callable[[np.ndarray, np.ndarray, np.random.Generator], Arguments]  # from two covariances
CHANGES = ("moved", "reversed", "hubs cut")


def planted(truth: Truth, change: str, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Two precisions with a unit diagonal: an eighth of the edges is changed, or three hubs cut.

    If the change costs definiteness, all edges of both are weakened until it is restored.
    """
    first = np.linalg.inv(truth.sigma) * (truth.adjacency | np.eye(len(truth.sigma), dtype=bool))
    first /= np.sqrt(np.outer(first.diagonal(), first.diagonal()))
    edges, changed = np.argwhere(np.triu(truth.adjacency)), np.triu(first, 1)
    chosen = tuple(rng.permutation(edges)[: max(len(edges) // 8, 1)].T)
    if change == "moved":
        absent = rng.permutation(np.argwhere(np.triu(~truth.adjacency, 1)))[: len(chosen[0])]
        changed[tuple(absent.T)], changed[chosen] = changed[chosen], 0
    elif change == "reversed":
        changed[chosen] *= -1
    elif change == "halved":
        changed[chosen] /= 2
    elif change == "a third weaker":
        changed *= 2 / 3
    elif change == "column negated":
        changed[0] *= -1
    elif change == "hubs cut":
        hubs = truth.adjacency.sum(axis=0).argsort()[-3:]
        changed[hubs], changed[:, hubs] = 0, 0
    identity = np.eye(len(first))
    second = changed + changed.T + identity
    least = [np.linalg.eigvalsh(each)[0] for each in (first, second)]
    lift = max(least[0] - least[1], 0)
    return (first + lift * identity) / (1 + lift), (second + lift * identity) / (1 + lift)


def independent(*sizes: int, distribution: str = "normal") -> Design:
    """The last group has the second network."""

    def design(first: np.ndarray, second: np.ndarray, rng: np.random.Generator) -> Arguments:
        sigmas = [first] * (len(sizes) - 1) + [second]
        groups = [
            simulate.sample(sigma, n, distribution=distribution, random_state=rng)
            for sigma, n in zip(sigmas, sizes, strict=True)
        ]
        return {"X": np.vstack(groups), "groups": np.repeat(range(len(sizes)), sizes)}

    return design


def spoiled(design: Design, spoil: Callable[..., Any]) -> Design:
    """`spoil` takes the rows, a column that marks the first group's, and the generator."""

    def changed(first: np.ndarray, second: np.ndarray, rng: np.random.Generator) -> Arguments:
        given = design(first, second, rng)
        X = given["X"] / np.sqrt(first.diagonal())
        return given | {"X": spoil(X, given["groups"][:, None] == 0, rng)}

    return changed


def series(subjects: int, length: int = 100, *, named: bool = True) -> Design:
    """AR(1) of 0.6. Each subject has their own means, and their own strengths of the edges."""

    def design(first: np.ndarray, second: np.ndarray, rng: np.random.Generator) -> Arguments:
        groups, scans = np.arange(subjects) % 2, []
        for group in groups:
            sigma = (first, second)[group]
            own = np.cov(simulate.sample(sigma, 10 * len(sigma), random_state=rng).T)
            rows = simulate.sample(own, length + 1, random_state=rng)
            scans.append(remembering(rows[1:], rng) + 0.3 * rows[0])
        given = {"X": np.vstack(scans), "groups": groups.repeat(length)}
        return given | ({"subjects": np.arange(subjects).repeat(length)} if named else {})

    return design


def paired(subjects: int, dropouts: int = 0) -> Design:
    """Each subject's two rows share half of their variance. Dropouts have only the first."""

    def design(first: np.ndarray, second: np.ndarray, rng: np.random.Generator) -> Arguments:
        noise = rng.standard_normal((3, subjects, len(first)))
        before, after = (
            (noise[0] + own) @ np.linalg.cholesky(sigma).T
            for own, sigma in zip(noise[1:], (first, second), strict=True)
        )
        return {
            "X": np.vstack((before, after[dropouts:] + 1)),
            "groups": np.repeat((0, 1), (subjects, subjects - dropouts)),
            "subjects": np.r_[:subjects, dropouts:subjects],
        }

    return design


def other_margins(X: np.ndarray, is_first: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    shifts, logs = rng.standard_normal((2, X.shape[1]))
    return np.where(is_first, X * np.exp(logs) + 3 * shifts, X)


def at_the_floor(X: np.ndarray, is_first: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Five levels, of which the lowest holds 16% of the first group and 69% of the second."""
    return np.digitize(np.where(is_first, X, X - 1.5), (-1, -0.3, 0.3, 1)).astype(float)


def unevenly_missing(X: np.ndarray, is_first: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The second group lacks 40% of every other column, mostly where the first column is low."""
    is_lost = ~is_first & (X[:, [0]] + rng.standard_normal(X.shape) < -0.36)
    return np.where(
        is_lost & (np.arange(X.shape[1]) % 2 > 0), np.nan, other_margins(X, is_first, rng)
    )


def with_jumps(X: np.ndarray, is_first: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One row is a hundred times too large, as are one in a thousand cells."""
    is_jump = rng.random(X.shape) < 0.001
    is_jump[rng.integers(len(X))] = True
    return np.where(is_jump, 100 * X, X)


def in_batches(X: np.ndarray, is_first: np.ndarray, rng: np.random.Generator) -> Any:
    """Adjusted for batches of three rows, and for an age in which the groups differ."""
    batches, age = np.arange(len(X)) // 3, rng.standard_normal(len(X)) + is_first[:, 0]
    effects = rng.standard_normal((batches.max() + 2, X.shape[1]))
    X = other_margins(X, is_first, rng) + effects[batches] + np.outer(age, effects[-1])
    return adjust(X, covariates={"batch": batches.astype(str), "age": age})


def with_a_factor(X: np.ndarray, is_first: np.ndarray, rng: np.random.Generator) -> Any:
    factor = np.outer(rng.standard_normal(len(X)), rng.standard_normal(X.shape[1]))
    return adjust(other_margins(X + factor, is_first, rng), covariates=is_first, n_factors=1)


UNEQUAL = (100, 600)
WITH_DRAWS: dict[str, Design] = {
    "ratings, one group at the floor": spoiled(independent(500, 1000), at_the_floor),
    "gaps in one group": spoiled(independent(200, 1000), unevenly_missing),
    "the same, 3000 and 3000 rows": spoiled(independent(3000, 3000), unevenly_missing),
}
DESIGNS: dict[str, Design] = {
    "30 subjects' series": series(30),
    "30 subjects' series, no `subjects`": series(30, named=False),
    "10 subjects' series": series(10),
    "10 subjects' series, no `subjects`": series(10, named=False),
    "200 pairs": paired(200),
    "200 pairs, half dropped out": paired(200, 100),
    "three groups": independent(100, 200, 300),
    "15 and 15 rows": independent(15, 15),
    "other means and scales": spoiled(independent(*UNEQUAL), other_margins),
    "gross outliers": spoiled(independent(*UNEQUAL), with_jumps),
    "t(4)": spoiled(independent(*UNEQUAL, distribution="t"), other_margins),
    **WITH_DRAWS,
    "adjusted for batches of three": spoiled(independent(150, 600), in_batches),
    "adjusted for a hidden factor": spoiled(independent(150, 600), with_a_factor),
}

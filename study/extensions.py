"""What the library adds to the paper: refitting, pruning and estimating nu."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from gslope import prune, refit, simulate

from .runner import Row, Truth, markdown, paper_gslope, paper_tslope, run


def second_looks(
    rng: np.random.Generator, model: str, graph: str, ratio: float, n: int
) -> Iterator[Row]:
    truth = Truth.draw(graph, ratio, 100, rng)
    estimator, distribution = (paper_gslope, "normal") if model == "gslope" else (paper_tslope, "t")
    X = simulate.sample(truth.sigma, n, distribution=distribution, random_state=rng)
    fit = estimator(X)
    for stage, result in (("fit", fit), ("refit", refit(fit, X)), ("prune", prune(fit, X))):
        yield {"stage": stage} | truth.score(result.precision)


def tails(rng: np.random.Generator, distribution: str) -> Iterator[Row]:
    sigma = Truth.draw("cluster", 1.43, 100, rng).sigma
    X = simulate.sample(sigma, 1000, distribution=distribution, random_state=rng)
    yield {"nu": paper_tslope(X, nu="estimate").nu}


def report(repeats: int, jobs: int) -> Iterator[str]:
    grid = {
        "model": ("gslope", "tslope"),
        "graph": ("cluster", "random"),
        "ratio": (0.0, 1.43),
        "n": (250, 1000),
    }
    scores = run(second_looks, grid, repeats, jobs).groupby([*grid, "stage"])
    means, errors = scores.mean().unstack(), scores.sem()
    columns = [(score, stage) for score in ("FDR", "F1") for stage in ("fit", "prune")]
    columns += [("Frobenius", stage) for stage in ("fit", "refit", "prune")]
    yield (
        f"Means. Monte Carlo errors are at most {errors[['FDR', 'F1']].max().max():.3f} for FDR "
        f"and F1, and {errors['Frobenius'].max():.2f} for the Frobenius distance."
    )
    yield markdown(
        pd.DataFrame({", ".join(key): means[key].map("{:.2f}".format) for key in columns})
    )

    found = run(tails, {"distribution": ("t", "normal")}, repeats, jobs).groupby("distribution")
    yield "Estimates of nu."
    yield markdown(found["nu"].agg(["min", "median", "max"]).round(2))

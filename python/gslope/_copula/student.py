"""The latent rows' degrees of freedom, and their weights."""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy import special

from .._diagnosis.design_effect import Standardised, estimates_of, sampled_columns
from .._input.prior import Prior
from .._input.tables import Table
from .._likelihoods.em.tails import HIGHEST_NU, LOWEST_NU
from .._likelihoods.kinds import kind_of
from .._likelihoods.margins import normal_scores
from .._options import Options
from .._results.fit import TslopeFit
from .._solving.solver import Solver
from .._support.algebra import cross
from .._support.diagnostics import muted
from .._support.types import Floats

_NUS = np.geomspace(HIGHEST_NU, LOWEST_NU, 25)
# For the two integrals: shares that cut a column into slices, and quantiles of a row's weight.
_SLICES = special.ndtr(np.linspace(-4.5, 4.5, 91))
_WEIGHTS = special.ndtr(np.linspace(-4, 4, 33))


def nu_of_ranks(table: Table) -> float:
    """The one under which the squares of its normal scores would go together as they do.

    Unlike a likelihood, that needs no fit, and holds for tied columns too.
    """
    scores = normal_scores(table.values[:, sampled_columns(*table.values.shape)])
    middles = (np.append(0, _SLICES) + np.append(_SLICES, 1)) / 2
    seen = np.count_nonzero(~np.isnan(scores), axis=0)
    slices = np.take_along_axis(np.sort(scores, axis=0), np.outer(middles, seen).astype(int), 0)
    skewness = np.nanmean(scores * scores * scores, axis=0)
    moments = np.column_stack((np.square(slices).mean(axis=1), (slices * skewness).mean(axis=1)))
    implied = np.maximum.accumulate([_design_effect_under(nu, moments) for nu in _NUS])
    observed = 1 + estimates_of(Standardised.of(scores), table.design)[0].value
    return float(1 / np.interp(observed, implied, 1 / _NUS))


def _design_effect_under(nu: float, moments: Floats) -> float:
    """Of uncorrelated columns, from each slice's mean square, and its mean times the skewness."""
    roots = np.sqrt(special.chdtri(nu, _WEIGHTS) / nu)
    below = special.ndtr(np.outer(special.stdtrit(nu, _SLICES), roots))
    squares, skews = cross(moments, np.diff(below, axis=0, prepend=0, append=1))
    mean, *products = np.average([squares, squares**2, skews**2], 1, np.gradient(_WEIGHTS))
    return float(products[0] / (mean**2 + products[1]))


def student_fit(table: Table, nu: float | str, options: Options) -> TslopeFit:
    """The default one, which is there for its weights, or for its estimate of nu."""
    own = replace(
        options, model="tslope", nu=nu, correlation="pearson", null="normal", treatment=None
    )
    solver = Solver(own, Prior.of(table.n_features, None, None).within(table), np.inf)
    with muted():
        return cast(TslopeFit, kind_of(table, own).of(table, solver).default_fit())

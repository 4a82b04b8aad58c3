"""A covariance estimator for skfolio, which accepts only subclasses of its own."""

from typing import Any, Self

import numpy as np

from ._fitting.estimators import gslope, tslope
from ._input.kinds import comes_from, has_member
from ._results.likelihood import mean_log_likelihood
from ._support.checks import check_choice
from ._support.diagnostics import warn_if_given
from ._support.optional import needs_extra
from ._support.types import Floats, PairsLike, PenaltyLike, Seed, TableLike

with needs_extra("skfolio", "gslope.skfolio"):
    from skfolio.moments import BaseCovariance

    from ._estimator import SlopeMixin

__all__ = ["SlopeCovariance"]


class SlopeCovariance(SlopeMixin, BaseCovariance):  # type: ignore[misc]
    """The covariance of returns by `tslope`, or with model="gslope" by `gslope`.

    The other parameters are those functions'; `alpha` is an error rate, not a penalty strength.
    Treating returns does not help a portfolio, so "auto" is not the default here.
    After `fit` it has `covariance_`, `location_` and the full result as `fit_`.
    """

    def __init__(
        self,
        *,
        model: str = "tslope",
        nu: float | str = "estimate",
        alpha: float = 0.05,
        penalty: PenaltyLike = "bh",
        forbidden: PairsLike = None,
        unpenalized: PairsLike = None,
        penalty_factors: TableLike = None,
        adaptive: bool = False,
        null: str = "normal",
        random_state: Seed = 0,
        correlation: str = "pearson",
        nan_policy: str = "raise",
    ) -> None:
        super().__init__(nearest=False)  # the estimate is positive definite as it is
        self.model, self.nu, self.alpha, self.penalty = model, nu, alpha, penalty
        self.forbidden, self.unpenalized, self.nan_policy = forbidden, unpenalized, nan_policy
        self.penalty_factors, self.null, self.random_state = penalty_factors, null, random_state
        self.adaptive, self.correlation = adaptive, correlation

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        # Before format 4 the default was 4, which would now be warned of as having no effect.
        if "correlation" not in state and (self.model, self.nu) == ("gslope", 4):
            self.nu = "estimate"

    def fit(self, X: TableLike, y: object = None, **fit_params: Any) -> Self:
        for name in (name for name, value in fit_params.items() if value is not None):
            raise TypeError(f"SlopeCovariance cannot honour {name}: all rows count alike")
        options, table = self.get_params(), self._read_to_fit(X)
        check_choice("correlation", self.correlation, ("pearson", "auto"))  # ranks have no units
        if check_choice("model", options.pop("model"), ("gslope", "tslope")) == "tslope":
            self.fit_ = tslope(table, **options)
        else:
            warn_if_given("with model='gslope'", nu=(options.pop("nu"), "estimate"))
            self.fit_ = gslope(table, **options)
        self.location_, self.covariance_ = self.fit_.location.copy(), self.fit_.covariance.copy()
        return self

    def score(self, X_test: TableLike, y: object = None) -> float:
        """The mean log-likelihood of the rows under the fitted model, normal or Student."""
        return mean_log_likelihood(self.fit_, self._read_new_rows(X_test, allow_missing=True))

    def mahalanobis(self, X: TableLike = None, *, X_test: TableLike = None) -> Floats | float:
        """Each row's squared distance under `covariance_`. As in skfolio, X may be one row."""
        X = X_test if X is None else X
        if len(np.shape(X)) != 1:
            return self._squared_distances(self._read_new_rows(X, allow_missing=True))
        X = X.to_series() if comes_from(X, "xarray") and X.indexes else X
        row = X.to_frame().T if has_member(X, "iloc") else [X]
        return float(self._squared_distances(self._read_new_rows(row, allow_missing=True))[0])

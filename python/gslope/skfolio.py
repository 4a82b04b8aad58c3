"""A covariance estimator for skfolio, which accepts only subclasses of its own."""

from typing import Any, Self

from ._results.saved import Stamped
from ._support.checks import check_choice
from ._support.optional import needs_extra
from ._support.types import PairsLike, PenaltyLike, TableLike

with needs_extra("skfolio", "gslope.skfolio"):
    from skfolio.moments import BaseCovariance
    from sklearn.utils.validation import validate_data

from .sklearn import GraphicalSlope, StudentSlope

__all__ = ["SlopeCovariance"]


class SlopeCovariance(Stamped, BaseCovariance):  # type: ignore[misc]
    """The covariance of returns by `tslope`, or with model="gslope" by `gslope`.

    The other parameters are those functions'; `alpha` is an error rate, not a penalty strength.
    After `fit` it has `covariance_`, `location_` and the full result as `fit_`.
    """

    def __init__(
        self,
        *,
        model: str = "tslope",
        nu: float | str = 4.0,
        alpha: float = 0.05,
        penalty: PenaltyLike = "bh",
        forbidden: PairsLike = None,
        unpenalized: PairsLike = None,
        nan_policy: str = "raise",
    ) -> None:
        super().__init__(nearest=False)  # the estimate is positive definite as it is
        self.model, self.nu, self.alpha, self.penalty = model, nu, alpha, penalty
        self.forbidden, self.unpenalized, self.nan_policy = forbidden, unpenalized, nan_policy

    def fit(self, X: TableLike, y: object = None, **fit_params: Any) -> Self:
        options = self.get_params()
        if check_choice("model", options.pop("model"), ("gslope", "tslope")) == "tslope":
            fit = StudentSlope(**options).fit(X).fit_
        else:
            del options["nu"]
            fit = GraphicalSlope(**options).fit(X).fit_
        validate_data(self, X, skip_check_array=True)  # records the assets' number and names
        self.fit_, self.location_, self.covariance_ = (
            fit,
            fit.location.copy(),
            fit.covariance.copy(),
        )
        return self

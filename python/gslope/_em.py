"""The fixed-point iteration behind Tslope."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from . import _core
from ._checks import check_count, check_number
from ._conversion import column_label
from ._diagnostics import ConvergenceWarning, warn
from ._fit import Fit, TslopeFit
from ._robust import median_and_scale
from ._row_weights import RowWeights
from ._sequences import Weights
from ._solver import NoSolutionError, Session
from ._sparse import SparseSymmetric
from ._tables import Table, check_scales
from ._tails import LOWEST_NU, estimate_nu
from ._types import Floats

_COLLAPSED = 1e-6  # of a column's robust scale
_TIGHTEST_SOLVE = 1e-13  # rounding hides smaller gaps


@dataclass(frozen=True)
class EMOptions:
    nu: float | None  # None to estimate it
    tol: float
    max_iter: int
    may_hold_location: bool = True


def check_em_options(nu: float | str, em_tol: float, em_max_iter: int) -> EMOptions:
    if isinstance(nu, str) and nu != "estimate":
        raise ValueError(f"nu must be a number above 2 or 'estimate', not {nu!r}")
    return EMOptions(
        None if isinstance(nu, str) else check_number("nu", nu, above=2),
        check_number("em_tol", em_tol, above=0),
        check_count("em_max_iter", em_max_iter, least=1),
    )


class StudentEM:
    """Holds the current estimate, with each column measured from its median in robust units."""

    def __init__(
        self, table: Table, session: Session, options: EMOptions, warm_start: Fit | None = None
    ) -> None:
        self._table, self._session, self._options = table, session, options
        with np.errstate(over="ignore"):
            self._anchor, self._unit = median_and_scale(table.values)
        check_scales(self._unit, table.names)
        self._correlation = np.empty((table.n_features, table.n_features), order="F")
        self._location_is_free, self._is_predicted = True, False
        self._nu = options.nu or LOWEST_NU
        self._start_from_medians()
        if warm_start is not None:
            self._start_from(warm_start)

    def _start_from_medians(self) -> None:
        p = self._table.n_features
        self._mean, self._deviation = np.zeros(p), np.ones(p)
        self._precision = SparseSymmetric.identity(p)
        self._rows = RowWeights(self._table.n_samples)

    def _start_from(self, fit: Fit) -> None:
        mean, deviation = (fit.location - self._anchor) / self._unit, fit._scale / self._unit
        # A fit of data in other units would make every row an outlier, or look like a collapse.
        if np.abs(mean).max() < 10 and np.abs(np.log(deviation)).max() < np.log(100):
            self._mean, self._deviation, self._precision = mean, deviation, fit._solution

    def fit(self, weights: Weights, progress: Callable[[float], None] | None = None) -> TslopeFit:
        options, penalty, session = self._options, weights.compiled(), self._session
        # A gap of tol * p leaves a relative error of about sqrt(2 tol): here half of EM's own.
        exact = min(session.options.tol, max(options.tol**2 / 8, _TIGHTEST_SOLVE))
        rough, tol, change = True, 1.0, np.inf
        for step in range(1, options.max_iter + 1):
            predicted, self._is_predicted = self._is_predicted and step < options.max_iter, False
            if not predicted:
                self._weigh_rows(penalty, exact)
            shift = self._rows.shift

            # While the weights still move, a few sweeps without a certificate keep up with them.
            tol = min((0.3 * shift) ** 2, tol / 2)
            rough = rough and shift > 1.5 * options.tol and tol > exact and step < options.max_iter
            rough = rough or predicted
            if rough:
                self._rows.extrapolate()
            with session.following(self._correlation):
                previous = self._update_moments()
            drawn_in = self._location_is_free and self._rows.one_dominates()
            if drawn_in or not (self._deviation > _COLLAPSED).all():
                self._hold_location_or_fail(drawn_in)
                return self.fit(weights, progress)
            self._precision = session.solve(
                self._correlation, penalty, tol=tol if rough else exact, certify=not rough
            )
            if not rough:
                change = self._precision.relative_distance(previous)
            if progress is not None:
                progress(shift if rough else change)
            if change <= options.tol:
                break
        else:
            self._report_unsettled(change)
        if options.nu is None and self._nu == LOWEST_NU:
            warn(
                f"the estimate of nu is at its lower limit of {LOWEST_NU}: the tails may be too "
                "heavy to have a variance, so use the fit's dispersion, not its covariance"
            )
        outcome = session.outcome()
        outcome.update(n_iter=step, converged=outcome["converged"] and change <= options.tol)
        return TslopeFit(
            location=self._anchor + self._mean * self._unit,
            feature_names=self._table.names,
            n_samples=self._table.n_samples,
            weights=self._rows.values,
            nu=self._nu,
            _scale=self._deviation * self._unit,
            _penalty=weights,
            **outcome,
        )

    def look_ahead(self, stride: float) -> None:
        """Start a path's next fit from the weights and dual point that the last two predict."""
        self._session.look_ahead(stride)
        self._rows.look_ahead(stride)
        self._is_predicted = True

    def _weigh_rows(self, penalty: _core.Penalty, exact: float) -> None:
        distances, p = self._distances(), self._table.n_features
        if distances.min() < 0:  # the last solve was rough, and not positive definite
            self._precision = self._session.solve(self._correlation, penalty, tol=exact)
            distances = self._distances()
        self._nu = self._options.nu or estimate_nu(distances, p)
        self._rows.update((self._nu + p) / (self._nu + distances))

    def _distances(self) -> Floats:
        return self._precision.squared_distances(
            self._table.values, self._anchor, self._unit, self._mean, self._deviation
        )

    def _update_moments(self) -> SparseSymmetric:
        """Take the weighted moments. Returns the old precision on their standardised scale."""
        old_deviation = self._deviation
        self._mean, self._deviation = _core.weighted_correlation(
            self._table.values,
            self._anchor,
            self._unit,
            self._rows.values,
            self._location_is_free,
            self._correlation,
        )
        with np.errstate(all="ignore"):  # a collapse is reported by the caller
            return self._precision.divided(old_deviation / self._deviation)

    def _hold_location_or_fail(self, drawn_in: bool) -> None:
        """With few rows and many columns, the likelihood is unbounded at each single row."""
        if not (self._location_is_free and (drawn_in or self._most_ties() == 1)):
            raise self._collapse()
        if not self._options.may_hold_location:
            raise NoSolutionError("the Student likelihood is unbounded")
        warn(
            f"with only {self._table.n_samples} rows the Student location is drawn onto one of "
            "them, so it is held at the column medians"
        )
        self._location_is_free = False
        self._session.forget()
        self._start_from_medians()

    def _report_unsettled(self, change: float) -> None:
        column = self._deviation.argmin()
        tied = np.mean(self._table.values[:, column] == self._anchor[column])
        if self._deviation[column] < 0.01 and tied > 0.5 and self._options.max_iter > 50:
            raise self._collapse()  # a slow one
        warn(
            f"EM stopped after {self._options.max_iter} steps at a relative change of "
            f"{change:.2e}, above em_tol={self._options.tol:g}; raise em_max_iter",
            ConvergenceWarning,
        )

    def _most_ties(self) -> int:
        """How often the narrowest column repeats its commonest value."""
        values = self._table.values[:, self._deviation.argmin()]
        return int(np.unique(values, return_counts=True)[1].max())

    def _collapse(self) -> ValueError:
        table, ties = self._table, self._most_ties()
        cause = (
            f"{ties} of its {table.n_samples} values are tied, and all other rows count as "
            "outliers; drop the column or the repeated rows"
            if ties > 1
            else f"{table.n_samples} rows are too few; add rows"
        )
        return ValueError(
            f"the scale of {column_label(table.names, self._deviation.argmin())} collapses to zero "
            f"under the Student model: {cause}, raise nu, or use gslope"
        )

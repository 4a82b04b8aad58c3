"""The options that the fitting functions share, checked once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ._penalty.sequences import NAMES
from ._penalty.weights import Weights
from ._results.call import Call
from ._results.fit import Fit
from ._results.saved import internals
from ._results.treatment import Treatment
from ._stats.normality import DEFAULT_ALPHA
from ._support.checks import check_alpha, check_choice, check_count, check_flag, check_number
from ._support.messages import warn_if_given
from ._support.types import Floats, PairsLike, PenaltyLike, Seed, TableLike
from ._tables.prior import Prior
from ._tables.table import check_sample_size

FIRST_NU = 4.0  # the degrees of freedom that are assumed until they have been estimated
_REPEATED = (  # the options that a resample takes as they are
    *("model", "alpha", "penalty", "adaptive", "null", "correlation", "standardize", "nu"),
    *("solver", "tol", "max_iter", "em_tol", "em_max_iter", "n_samples", "nan_policy"),
)


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `gslope` and `tslope`. Options that describe pairs are checked against the table.

    The diagnosis replaces "auto" in `correlation` and `null` before a model is built, and sets
    `treatment`. Only the copula takes "auto" for `model`.
    """

    model: str = "gslope"
    alpha: float = DEFAULT_ALPHA
    penalty: PenaltyLike = "bh"
    forbidden: PairsLike = None
    unpenalized: PairsLike = None
    penalty_factors: TableLike = None
    adaptive: bool = False
    null: str = "normal"
    random_state: Seed = 0
    correlation: str = "pearson"
    standardize: bool = True
    nu: float | str = "estimate"
    solver: str = "auto"
    tol: float = 1e-8
    max_iter: int | None = None
    em_tol: float = 1e-4
    em_max_iter: int = 200
    warm_start: Fit | None = None
    n_samples: float | None = None
    nan_policy: str = "keep"
    progress: bool = False
    treatment: Treatment | None = None

    @classmethod
    def from_arguments(cls, arguments: Mapping[str, Any], **more: Any) -> Self:
        """The options among a public function's arguments, which it passes as `locals()`."""
        known = cls.__dataclass_fields__
        options = cls(**{name: value for name, value in arguments.items() if name in known} | more)
        if not isinstance(options.penalty, str):
            options.warn_if_given("unless penalty is a name", "alpha")
        if not options.uses_null and options.null != "auto":
            options.warn_if_given("unless penalty is a name", "null")
        return options

    def __post_init__(self) -> None:
        check_choice("model", self.model, ("auto", "gslope", "tslope"))
        check_alpha(self.alpha)
        check_flag("adaptive", self.adaptive)
        if isinstance(self.penalty, str):
            check_choice("penalty", self.penalty, NAMES)
        check_choice("null", self.null, ("auto", "normal", "permutation", "phase"))
        if self.null in ("permutation", "phase") and self.n_samples is not None:
            raise ValueError(
                f"null={self.null!r} finds the effective sample size itself, so it cannot be "
                "combined with n_samples; use one of the two"
            )
        check_choice("correlation", self.correlation, ("auto", "pearson", "spearman", "kendall"))
        if not check_flag("standardize", self.standardize) and self.uses_ranks:
            raise ValueError("ranks have no units, so a rank correlation needs standardize=True")
        check_choice("nan_policy", self.nan_policy, ("raise", "omit", "keep"))
        check_choice("solver", self.solver, ("auto", "admm", "cd"))
        check_number("tol", self.tol, above=0)
        if self.max_iter is not None:
            check_count("max_iter", self.max_iter, least=1)
        if not isinstance(self.nu, str):
            check_number("nu", self.nu, above=2)
        elif self.nu != "estimate":
            raise ValueError(f"nu must be a number above 2 or 'estimate', not {self.nu!r}")
        check_number("em_tol", self.em_tol, above=0)
        check_count("em_max_iter", self.em_max_iter, least=1)

    def warn_if_given(self, reason: str, *names: str) -> None:
        for name in names:
            warn_if_given(reason, **{name: (getattr(self, name), getattr(Options, name))})

    def as_call(self, prior: Prior, weights: Weights | None = None) -> Call:
        """`prior` and `weights` are our own copies of the options that are not plain values."""
        options = {name: getattr(self, name) for name in _REPEATED}
        if weights is not None and not isinstance(self.penalty, str):
            options["penalty"] = weights.numbers.reshape(np.shape(self.penalty))
        return Call.of(options, prior)

    @property
    def uses_ranks(self) -> bool:
        return self.correlation in ("spearman", "kendall")

    @property
    def may_rank(self) -> bool:
        return self.correlation != "pearson"

    @property
    def is_diagnosed(self) -> bool:
        """A numeric penalty promises no error rate, so nothing is done to keep one."""
        return isinstance(self.penalty, str) and "auto" in (self.correlation, self.null)

    @property
    def estimates_sample_size(self) -> bool:
        """Whether the effective sample size is left to the diagnosis."""
        return self.is_diagnosed and self.null == "auto" and self.n_samples is None

    def resolved(self) -> Self:
        """The options for a treated table, on which "auto" means Pearson and normal rows."""
        correlation = "pearson" if self.correlation == "auto" else self.correlation
        null = "normal" if self.null == "auto" else self.null
        return replace(self, correlation=correlation, null=null)

    @property
    def pair_factors(self) -> float | Floats:
        """The treatment's penalty factor, which is one number or one for each pair."""
        return 1.0 if self.treatment is None else internals(self.treatment).pair_factors

    @property
    def uses_null(self) -> bool:
        return isinstance(self.penalty, str) or (self.adaptive and self.null != "permutation")

    @property
    def first_nu(self) -> float:
        return float(FIRST_NU if isinstance(self.nu, str) else self.nu)

    def effective_size(self, rows: float) -> float:
        """`rows`, unless `n_samples` gives another size or, if below one, a share of them."""
        if self.n_samples is None:
            return rows
        given = check_number("n_samples", self.n_samples, above=0)
        return check_sample_size(given * rows if given < 1 else given)

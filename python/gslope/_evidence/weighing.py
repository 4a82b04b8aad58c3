"""Each pair's probability of being an edge, by expectation propagation in the core."""

from dataclasses import dataclass, replace
from typing import Any

from .. import _core
from .._likelihoods.model import Model
from .._options import Options
from .._support.diagnostics import ConvergenceWarning, progress_bar, warn
from .._support.memory import require_memory
from .._support.threads import thread_count
from .._support.types import Floats

_MOST_STEPS = 500
_FAINTEST_CANDIDATE = 0.15  # near zero, each node's regression has the full width
_MATRICES = 13
_RELIEF = 0.95  # the share of its penalty that a certain edge is spared


@dataclass(frozen=True)
class Evidence:
    probability: Floats
    estimate: Floats
    standard_error: Floats
    steps: int
    settled: bool


def refuse_unsupported(what: str, options: Options, has_gaps: bool) -> None:
    """The probabilities rest on the likelihood of complete, independent rows."""
    if options.uses_ranks:
        raise ValueError(
            f"{what} needs a likelihood, which a rank correlation lacks; turn continuous columns "
            "into normal scores first"
        )
    if options.null != "normal":
        raise ValueError(
            f"{what} needs independent rows of a known shape, so null={options.null!r} cannot "
            "apply; for time series pass their effective number of rows as n_samples"
        )
    if has_gaps:
        raise ValueError(
            f"{what} needs complete rows, since filled-in values would count as evidence; drop "
            "the columns with most missing values and pass nan_policy='omit'"
        )


def weigh_evidence(model: Model[Any]) -> Evidence:
    options, prior = model.solver.options, model.solver.prior
    p = prior.n_features
    require_memory(_MATRICES * 8 * p**2, f"the evidence on {p:,} variables", "use fewer variables")
    correlation, n = model.evidence_sample()
    with progress_bar(options.progress, "evidence", "change") as advance:
        limits = (_MOST_STEPS, _FAINTEST_CANDIDATE, thread_count())
        evidence = Evidence(*_core.weigh_evidence(correlation, n, prior.roles, *limits, advance))
    if not evidence.settled:
        warn(
            f"the edges' probabilities had not settled after {evidence.steps} steps, so treat them "
            "as rough; nearly collinear columns are the usual cause",
            ConvergenceWarning,
        )
    return evidence


def adapted(model: Model[Any], evidence: Evidence) -> Model[Any]:
    """The model with less penalty on each pair, the likelier it is to be an edge."""
    prior, factors = model.solver.prior, 1 - _RELIEF * evidence.probability.T
    if prior.factors is not None:
        factors *= prior.factors
    return model.knowing(replace(prior, factors=factors))

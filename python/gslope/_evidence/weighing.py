"""Each pair's probability of being an edge, by expectation propagation in the core."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _core
from .._input.prior import FORBIDDEN, UNPENALIZED, Prior
from .._likelihoods.model import Model
from .._options import Options
from .._support.diagnostics import ConvergenceWarning, progress_bar, warn
from .._support.memory import require_memory
from .._support.threads import thread_count
from .._support.types import Floats
from .check import clique_columns, runaway_columns
from .redundancy import Redundancy, among, listed, set_aside
from .twins import Twins, ties, twin_choices

_MOST_STEPS = 500  # gene tables, which are the hardest, settle in well under half as many
# The steps to try with loose twins kept. Most tables that can settle so need fewer, and on few
# columns waiting for the others costs little.
_PATIENCE, _FEW_COLUMNS = 60, 200
_FAINTEST_CANDIDATE = 0.15  # near zero, each node's regression has the full width
_MATRICES = 15  # of p x p, most of them the nodes' views and the likelihoods in the core
_RELIEF = 0.95  # the share of its penalty that a certain edge is spared
_USUAL_CAUSE = "nearly collinear columns are the usual cause"


@dataclass(frozen=True)
class Evidence:
    probability: Floats
    estimate: Floats
    standard_error: Floats
    steps: int
    converged: bool  # it settled, and passed its check
    twins: Twins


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
    prior = model.solver.prior
    p = prior.n_features
    require_memory(_MATRICES * 8 * p**2, f"the evidence on {p:,} variables", "use fewer variables")
    correlation, n = model.evidence_sample()
    *hopeful, last = twin_choices(correlation, n)
    patience = _MOST_STEPS if p <= _FEW_COLUMNS else min(_PATIENCE, _MOST_STEPS)
    steps = 0
    for twins, most_steps in [*((each, patience) for each in hopeful), (last, _MOST_STEPS)]:
        redundancy = set_aside(correlation, n, twins, model.names)
        if redundancy.flaw is not None and twins != last:
            continue
        found, taken, failure = _propagate(model, correlation, n, redundancy, most_steps)
        steps += taken
        if failure is None:
            break
    redundancy.warn(model.names)
    if failure is not None:
        warn(failure, ConvergenceWarning)
    if len(redundancy.kept) < p:
        found = _with_all_columns(found, redundancy, correlation, n, prior)
    probability, estimate, error = found
    return Evidence(probability, estimate, error, steps, failure is None, twins)


def _propagate(
    model: Model[Any], correlation: Floats, n: float, redundancy: Redundancy, most_steps: int
) -> tuple[list[Floats], int, str | None]:
    """Probabilities, estimates and errors of the kept columns; the steps; and what went wrong."""
    kept, failure = redundancy.kept, redundancy.flaw
    sample, roles = among(correlation, kept), model.solver.prior.among(kept).roles
    with progress_bar(model.solver.options.progress, "evidence", "change") as advance:
        limits = (most_steps, _FAINTEST_CANDIDATE, thread_count())
        try:
            *found, steps, settled = _core.weigh_evidence(sample, n, roles, *limits, advance)
        except ValueError as error:  # it ran so far that rounding made the correlations indefinite
            raise ValueError(f"the evidence broke down: {failure or _USUAL_CAUSE}") from error
    if failure is not None:
        return found, steps, failure
    if not settled:
        failure = (
            f"the edges' probabilities had not settled after {steps} steps, so treat them as "
            f"rough; {_USUAL_CAUSE}"
        )
    elif len(wrong := kept[runaway_columns(sample, n, *found)]):
        failure = (
            f"the evidence on {listed(model.names, wrong.tolist())} fails its check by least "
            "squares, so their edges cannot be trusted. Columns that are nearly linearly "
            "dependent, like a total beside its items, are the usual cause; drop one of them"
        )
    elif len(linked := kept[clique_columns(*found[:2])]):
        failure = (
            f"{listed(model.names, linked.tolist())} are nearly all linked to each other, which "
            "shows only that they are all but linearly dependent, like items beside their rounded "
            "mean, or rounded shares of a whole. Drop that mean or total. For shares, use the "
            "values from before, or divide the others by one reference column, take logarithms, "
            "and pass those through adjust(..., n_factors=1)"
        )
    return found, steps, failure


def _with_all_columns(
    found: list[Floats], redundancy: Redundancy, correlation: Floats, n: float, prior: Prior
) -> list[Floats]:
    """Of a column that was set aside, nothing is known but its twin and the caller's pairs."""
    p, kept, twins = len(correlation), redundancy.kept, redundancy.twins
    probability, estimate, error = whole = [np.zeros((p, p)), np.zeros((p, p)), 1 - np.eye(p)]
    for matrix, part in zip(whole, found, strict=True):
        matrix[np.ix_(kept, kept)] = part
    for tie in ties(correlation, twins):
        for pair in (tie, tie[::-1]):
            probability[pair], estimate[pair] = 1, np.clip(correlation[pair], -1, 1)
            error[pair] = (1 - estimate[pair] ** 2) / np.sqrt(n)
    if prior.roles is not None:
        probability[prior.roles == FORBIDDEN], probability[prior.roles == UNPENALIZED] = 0, 1
    return whole


def adapted(model: Model[Any], evidence: Evidence) -> Model[Any]:
    """The model with less penalty on each pair, the likelier it is to be an edge."""
    prior, factors = model.solver.prior, 1 - _RELIEF * evidence.probability.T
    if prior.factors is not None:
        factors *= prior.factors
    return model.knowing(replace(prior, factors=factors))

"""The coding of each covariate: the caller's, or the simplest that shows no lack of fit."""

import numpy as np

from .._support.types import Floats, Positions
from .coding import Coding
from .lack_of_fit import (
    FALSE_ALARM,
    Anova,
    components,
    cuts_of,
    fenced,
    in_units,
    log_adjusted,
    numbered,
)
from .reading import Covariate
from .terms import Term

_BINS, _ROWS_A_BIN = (6, 24, 96), 4
_FIRST_KNOTS, _MOST_COLUMNS = 2, 50  # of a spline; each step doubles its inner knots
_ROWS_A_CURVE = 5  # for each column that splines add
_FEWEST_LEFT = 10  # rows, after a mean for each value
_MANY_STRATA = 40  # among fewer, the regression ties the means of one half to those of the other
_LENIENT = 0.02  # the p-value that is asked for once a slope has failed
# Principal components. The first show an effect that is faint in each of many columns, and all
# together one that lies where the columns vary least, and so sways their partial correlations.
_FIRST_COMPONENTS, _MOST_COMPONENTS, _ROWS_A_COMPONENT = 3, 60, 5


def choose_terms(
    covariates: list[Covariate], codings: list[str], values: Floats, tested: Positions
) -> list[Term]:
    """One covariate is refined at a time, since its lack of fit also shows in those like it.

    Only the `tested` rows count.
    """
    terms = list(map(_first_term, covariates, codings))
    strata = {
        place: [numbered(each[tested]) for each in found]
        for place, coding in enumerate(codings)
        if coding in ("auto", "spline") and (found := _strata(covariates[place], terms[place]))
    }
    if not (tests := sum(map(len, strata.values()))):
        return terms
    cells = fenced(values[tested])
    room = len(cells) // _ROWS_A_CURVE + len(terms)  # for the columns of all slopes and splines
    while True:
        design = Coding.of(terms, covariates, len(values)).design.among(tested)
        residuals = in_units(design.residuals(cells))
        count = np.clip(design.worth // _ROWS_A_COMPONENT, _FIRST_COMPONENTS, _MOST_COMPONENTS)
        shared = components(residuals, int(count))
        if not shared.size:  # the covariates explain everything
            return terms
        own, joint = Anova(residuals, design.complete), Anova(shared, design.complete)
        misfits = {place: [_misfit(own, joint, each) for each in strata[place]] for place in strata}
        spare = min(room - sum(len(term.knots) + 1 for term in terms), design.worth / 2)
        for place in sorted(misfits, key=lambda each: min(misfits[each])):
            term, covariate, log_p = terms[place], covariates[place], misfits[place]
            if min(log_p) > np.log(_LENIENT if term.knots else FALSE_ALARM / tests):
                continue
            weights, worst = np.zeros(len(values)), strata[place][int(np.argmin(log_p))]
            weights[tested] = _misfit_of_rows(joint, worst) if term.knots else 1
            spline, levels = _finer_spline(term, covariate, weights, spare), None
            if codings[place] == "auto" and log_p[-1] < np.log(_LENIENT):
                levels = _levels(term, covariate, design.worth)
            # A curve shows in bins of the values as well, and numbered batches hardly do.
            is_numbering = log_p[-1] < 2 * min(log_p[:-1], default=0)
            if finer := (levels or spline) if is_numbering else (spline or levels):
                terms[place] = finer
                break
        else:
            return terms
        if terms[place].coding == "levels":
            del strata[place]


def _misfit(own: Anova, joint: Anova, strata: Positions) -> float:
    """The logarithm of a p-value, from the columns and from their principal components."""
    shared = joint.test(strata)
    tests = [
        own.test(strata).log_p_values(),
        shared.log_p_values()[:_FIRST_COMPONENTS],
        shared.pooled().log_p_values(),
    ]
    if shared.freedom > _MANY_STRATA:
        tests.append(joint.test_worst(strata).log_p_values())
    return float(np.log(len(tests)) + min(log_adjusted(each).min() for each in tests))


def _misfit_of_rows(joint: Anova, strata: Positions) -> Floats:
    """New knots go where it is large, as at a step."""
    energy = np.square(joint.scaled_means(strata)).mean(axis=1)
    return np.asarray(np.square(energy - energy.min())[strata])


def _first_term(covariate: Covariate, coding: str) -> Term:
    if coding == "levels":
        return Term.of_levels(covariate)
    term = Term.of_slope(covariate)
    numbers = term.values(covariate)
    if coding == "spline" and covariate.codes.any():
        return term.with_knots(numbers, _FIRST_KNOTS, np.ones(len(numbers)))
    return term


def _strata(covariate: Covariate, term: Term) -> list[Positions]:
    """Bins from coarse to fine, and the values themselves if they repeat."""
    if term.coding == "levels":
        return []
    numbers, distinct = term.values(covariate), covariate.codes.max() + 1
    counts = [count for count in _BINS if count < min(distinct, len(numbers) / _ROWS_A_BIN)]
    bins = [np.searchsorted(cuts_of(numbers, count), numbers) for count in counts]
    return bins + [covariate.codes] * int(2 < distinct < len(numbers))


def _finer_spline(term: Term, covariate: Covariate, weights: Floats, spare: float) -> Term | None:
    """If it adds no more columns than are `spare`, and has two values or more for each."""
    count = max(len(term.knots) - 2, _FIRST_KNOTS)
    finer = term.with_knots(term.values(covariate), count, weights)
    most = min(_MOST_COLUMNS, (covariate.codes.max() + 1) / 2, len(term.names) + spare)
    return finer if len(finer.knots) > 1 and len(term.names) < len(finer.names) <= most else None


def _levels(term: Term, covariate: Covariate, rows: float) -> Term | None:
    left = rows + len(term.names) - covariate.codes.max()
    return Term.of_levels(covariate) if left > _FEWEST_LEFT else None

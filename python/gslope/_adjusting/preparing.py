"""What is done to the columns before the regression, so that its errors are alike in all rows."""

from typing import Any, NamedTuple, Self

import numpy as np

from .._diagnosis.outlying import outlying_rows
from .._diagnosis.repeats import repeated_rows
from .._input.design import Design
from .._input.tables import Table
from .._support.types import Floats, Positions
from .choosing import choose_formula
from .coding import Coding
from .limits import require_room, ties_of
from .reading import Covariate
from .skew import margins_of, multiplicative_columns, with_margins
from .spreads import (
    Scaling,
    cell_factors,
    find_blanks,
    find_spreads,
    weighted_regression,
    with_blanks,
)
from .terms import Formula, Term


class Wishes(NamedTuple):
    codings: list[str]
    normal_scores: bool | None  # None leaves it to the table
    rescale: bool
    n_factors: int | None


class Preparation(NamedTuple):
    """In the order of its steps."""

    formula: Formula
    blanks: list[Scaling]
    scored: Positions
    margins: list[Floats]
    spreads: list[Scaling]
    centres: tuple[Floats, Floats] | None  # the regression about which those columns are rescaled

    def apply(self, values: Floats, covariates: list[Covariate]) -> Floats:
        values = with_blanks(values, self.blanks, self.formula.terms, covariates)
        return self.rescaled(with_margins(values, self.scored, self.margins), covariates)

    def rescaled(self, values: Floats, covariates: list[Covariate]) -> Floats:
        if self.centres is None:
            return values
        columns, scales = cell_factors(self.spreads, self.formula.terms, covariates)
        rescaled = values.copy()
        centres = self.formula.predicted(covariates, len(values), *self.centres)
        rescaled[:, columns] = centres + (values[:, columns] - centres) / scales
        return rescaled

    @property
    def changes_columns(self) -> bool:
        return bool(self.blanks or self.margins or self.spreads)

    def plain(self) -> dict[str, Any]:
        """As it is pickled."""
        lists: dict[str, Any] = {
            "terms": self.formula.terms,
            "blanks": self.blanks,
            "spreads": self.spreads,
        }
        state = self._asdict() | {"pairs": self.formula.pairs}
        del state["formula"]
        return state | {name: [each._asdict() for each in own] for name, own in lists.items()}

    @classmethod
    def of_plain(cls, state: dict[str, Any]) -> Self:
        formula = Formula([Term(**each) for each in state["terms"]], state["pairs"])
        blanks, spreads = (
            [Scaling(**each) for each in state[name]] for name in ("blanks", "spreads")
        )
        return cls(formula, blanks, state["scored"], state["margins"], spreads, state["centres"])


class Prepared(NamedTuple):
    preparation: Preparation
    values: Floats
    coding: Coding
    ties: tuple[tuple[int, ...], float]  # as `ties_of` gives them


def prepare(table: Table, covariates: list[Covariate], wishes: Wishes) -> Prepared:
    values, n = table.values, table.n_samples
    # A repeated row has the covariates of its original, and would make them seem to matter.
    tested = np.flatnonzero(~repeated_rows(table)) if covariates else np.arange(n)

    def coded(values: Floats) -> tuple[Formula, Coding]:
        formula = choose_formula(covariates, wishes.codings, values, tested)
        coding = Coding.of(formula, covariates, n)
        require_room(table, coding.design, formula.terms, wishes.n_factors or 0)
        return formula, coding

    formula, coding = coded(values)
    blanks = find_blanks(values, formula.terms, covariates, tested) if wishes.rescale else []
    values = with_blanks(values, blanks, formula.terms, covariates)
    ties = ties_of(values)
    untied = np.setdiff1d(np.arange(table.n_features), ties[0])  # a fit draws the others
    scored, margins = _scores(table, values, untied, coding.design, tested, wishes)
    values = with_margins(values, scored, margins)
    if blanks or margins:
        before, (formula, coding) = formula, coded(values)
        if blanks and formula.terms != before.terms:  # the same cells, in the final strata
            blanks = find_blanks(table.values, formula.terms, covariates, tested)
    spreads, centres, design, terms = [], None, coding.design, formula.terms
    if wishes.rescale and (spreads := find_spreads(values, design, terms, covariates, tested)):
        columns, scales = cell_factors(spreads, terms, covariates)
        uneven = values[:, columns]
        centres = coding.reported(weighted_regression(uneven, design, scales), uneven)
    preparation = Preparation(formula, blanks, scored, margins, spreads, centres)
    return Prepared(preparation, preparation.rescaled(values, covariates), coding, ties)


def _scores(
    table: Table,
    values: Floats,
    columns: Positions,
    design: Design,
    tested: Positions,
    wishes: Wishes,
) -> tuple[Positions, list[Floats]]:
    """Those of these columns that become normal scores, and their margins."""
    has_effects = bool(wishes.codings) or wishes.n_factors != 0
    if not (has_effects if wishes.normal_scores is None else wishes.normal_scores):
        return np.arange(0), []
    usual = tested[~outlying_rows(table)[tested]]
    if wishes.normal_scores is None:
        design = design.among(usual)
        columns = multiplicative_columns(values[usual], design, columns, wishes.n_factors)
    return columns, margins_of(values[:, columns], usual)

"""What is done to the columns before the regression, so that its errors are alike in all rows."""

from typing import Any, NamedTuple, Self

import numpy as np

from .._diagnosis.outlying import outlying_rows
from .._diagnosis.repeats import repeated_rows
from .._input.tables import Table
from .._support.types import Floats, Positions
from .choosing import choose_terms
from .coding import Coding, predicted
from .limits import require_room, ties_of
from .reading import Covariate
from .skew import margins_of, multiplicative_columns, with_margins
from .spreads import (
    Scaling,
    cell_factors,
    columns_of,
    find_blanks,
    find_spreads,
    weighted_regression,
)
from .terms import Term


class Wishes(NamedTuple):
    codings: list[str]
    normal_scores: bool | None  # None leaves it to the table
    rescale: bool
    n_factors: int | None


class Preparation(NamedTuple):
    """In the order of its steps."""

    terms: list[Term]
    blanks: list[Scaling]
    scored: Positions
    margins: list[Floats]
    spreads: list[Scaling]
    centres: tuple[Floats, Floats] | None  # the regression about which those columns are rescaled

    def apply(self, values: Floats, covariates: list[Covariate]) -> Floats:
        if self.blanks:
            values = values * cell_factors(self.blanks, self.terms, covariates, values.shape)
        values = with_margins(values, self.scored, self.margins)
        if self.centres is None:
            return values
        columns, rescaled = columns_of(self.spreads), values.copy()
        scales = cell_factors(self.spreads, self.terms, covariates, values.shape)[:, columns]
        centres = predicted(self.terms, covariates, len(values), *self.centres)
        rescaled[:, columns] = centres + (values[:, columns] - centres) / scales
        return rescaled

    def plain(self) -> dict[str, Any]:
        """As it is pickled."""
        parts = ("terms", "blanks", "spreads")
        return self._asdict() | {name: [e._asdict() for e in getattr(self, name)] for name in parts}

    @classmethod
    def of_plain(cls, state: dict[str, Any]) -> Self:
        kinds: dict[str, Any] = {"terms": Term, "blanks": Scaling, "spreads": Scaling}
        parts: Any = {name: [kind(**each) for each in state[name]] for name, kind in kinds.items()}
        return cls(**state | parts)


def prepare(
    table: Table, covariates: list[Covariate], wishes: Wishes
) -> tuple[Preparation, Coding]:
    values, (n, p) = table.values, table.values.shape
    # A repeated row has the covariates of its original, and would make them seem to matter.
    tested = np.flatnonzero(~repeated_rows(table)) if covariates else np.arange(n)
    terms = choose_terms(covariates, wishes.codings, values, tested)
    coding = Coding.of(terms, covariates, n)
    require_room(table, coding.design, terms, wishes.n_factors or 0)
    blanks = find_blanks(values, terms, covariates, tested) if wishes.rescale else []
    found = Preparation(terms, blanks, np.arange(0), [], [], None)
    values = found.apply(values, covariates)

    if wishes.normal_scores or (wishes.normal_scores is None and (terms or wishes.n_factors != 0)):
        scored = np.setdiff1d(np.arange(p), ties_of(values)[0])  # ties are drawn, by the fit
        usual = tested[~outlying_rows(table)[tested]]
        if wishes.normal_scores is None:
            design = coding.design.among(usual)
            scored = multiplicative_columns(values[usual], design, scored, wishes.n_factors)
        found = found._replace(scored=scored, margins=margins_of(values[:, scored], usual))
        values = with_margins(values, scored, found.margins)
    if blanks or len(found.scored):
        terms = choose_terms(covariates, wishes.codings, values, tested)
        found, coding = found._replace(terms=terms), Coding.of(terms, covariates, n)
        require_room(table, coding.design, terms, wishes.n_factors or 0)

    if wishes.rescale and (
        spreads := find_spreads(values, coding.design, terms, covariates, tested)
    ):
        columns = columns_of(spreads)
        scales = cell_factors(spreads, terms, covariates, values.shape)[:, columns]
        regression = weighted_regression(values[:, columns], coding.design, scales)
        centres = coding.reported(regression, values[:, columns])
        found = found._replace(spreads=spreads, centres=centres)
    return found, coding

"""A copula and its reasons, as a `Treatment`."""

import numpy as np

from .._diagnosis import sentences
from .._options import Options
from .._results.treatment import Treatment, given_correlation, rounded
from .._support.types import Positions
from .choice import Choice
from .ties import Obstacle

UNPAIRED = "showing no variation within a subject"
_REASONS = {
    Obstacle.RARE_EVENTS: "The events were too rare for draws",
    Obstacle.DEPTHS: "The zeros followed each row's depth, as in normalised counts",
    Obstacle.WIDTH: "The table was too wide for draws",
    Obstacle.BROKEN_TIES: "The adjustment had broken the ties",
    Obstacle.COVARIATES: "The covariates were too many for draws",
    Obstacle.SPREADS: "The spreads followed a covariate, which draws do not allow for",
    Obstacle.SUBJECTS: "Subjects may differ in their cuts",
    Obstacle.FAILED_DRAWS: "Two chains of draws did not agree",
}


def treatment_of(
    choice: Choice, options: Options, before: list[str], after: list[str], n_samples: float
) -> Treatment:
    copula, names, p = choice.copula, choice.tables[0].names, choice.tables[0].n_features

    def labels(columns: Positions) -> tuple[str | int, ...]:
        return tuple((names or range(p))[each] for each in columns.tolist())

    steps, is_student = before + choice.left_out, bool(np.isfinite(copula.nu))
    if len(copula.columns):
        law = "Student" if is_student else "normal"
        steps.append(
            f"{sentences.which_columns(labels(copula.columns), p)} modelled by rank, as increasing "
            f"functions of latent {law} variables."
        )
    elif options.correlation == "auto" and all(each.are_normal for each in choice.examined):
        steps.append(sentences.NORMAL_COLUMNS)
    else:
        steps.append(given_correlation("pearson"))
    if len(copula.drawn):
        steps.append(
            f"{sentences.which_columns(labels(copula.drawn), p)} tied in many rows, whose latent "
            "values were drawn, as for polychoric correlations."
        )
    if choice.obstacle is not None:
        steps.append(
            f"{_REASONS[choice.obstacle]}, so tied values were not drawn. That makes the estimates "
            "weaker than the latent ones, and the errors were widened for it."
        )
    if is_student:
        freedom = f"{round(copula.nu, 1):,g} degrees of freedom"
        steps.append(f"The rows were weighted as Student rows with {freedom}.")
    has_fewer_rows = n_samples < options.effective_rows(sum(each.worth for each in choice.tables))
    return Treatment(
        transformed=labels(copula.columns),
        drawn=labels(copula.drawn),
        nu=copula.nu if is_student else None,
        n_samples=n_samples,
        text="\n".join(steps + after),
        _columns=tuple(copula.columns.tolist()),
        _is_needed=bool(len(copula.columns) or is_student or choice.left_out or has_fewer_rows),
        _is_of_copula=True,
    )


def of_subjects(count: int, n_samples: float, flat_cells: int) -> list[str]:
    flat = f"{flat_cells:,} cells that did not vary within their subject counted as missing."
    return [flat] * (flat_cells > 0) + [
        f"Each of the {count:,} subjects was centred and scaled, and their correlations averaged.",
        "Each pair's error came from a jackknife over the subjects, which made a typical pair "
        f"worth {rounded(n_samples)} independent rows.",
    ]

"""The sampling variances that the evidence assumes for one table.

They start from those of a fit, and widen if correlations change over time or ties are not drawn.
"""

from typing import NamedTuple

import numpy as np

from .._diagnose.examine import Diagnosis
from .._diagnose.sample_size import sampling_variance
from .._evidence.redundancy import set_aside
from .._evidence.sources import EvidenceSample
from .._models.model import CovarianceModel, Sample
from .._options import Options
from .._results.fit import Fit
from .._solving.forms import DenseNeed, dense_budget, fit_sparse_first, wide_solver
from .._solving.solver import Solver
from .._stats.collinearity import twin_choices
from .._stats.design_effect import sample_of
from .._stats.evidence_variance import PairVariances, ScoredTies, TieBias, depth_loadings
from .._stats.jackknife import block_jackknife, jackknife_sample_size
from .._stats.moments import Scaled, standardize
from .._stats.normality import default_tail
from .._stats.regression import MOST_NEIGHBOURS, ROWS_PER_SLOPE
from .._stats.ties import Obstacle
from .._support.memory import Memory
from .._support.types import Floats, Names
from .._tables.prior import Prior
from .choice import CopulaChoice
from .ties import hidden_in, require_room_for_jackknife

_CHANGING = 1.3  # Correlations change if stretches vary this much more than the diagnosis found.
_SHARED_FACTORS = DenseNeed(
    "allowing for the ties of columns as strongly linked as these",
    "use fewer variables, or take out the factors that they share with adjust(X, n_factors='auto')",
)


class TableErrors(NamedTuple):
    n: float
    variances: float | Floats | None  # over those of n normal rows
    steps: list[str]
    is_changing: bool  # whether the correlations change, as in the stacked rows of many people


def errors_of_table(examined: Diagnosis, options: Options, draws_ties: bool) -> TableErrors:
    p, by_shape = examined.table.n_features, options.null == "auto" and not draws_ties
    variance = sampling_variance(examined, options, default_tail(p), allows_for_shape=by_shape)
    factors: float | Floats | None = examined.table.pair_factors
    steps = variance.sentences("error")
    if variance.by_shape or variance.rows.columns_differ:
        factors = variance.factors * (1.0 if factors is None else factors)
    is_changing = (
        options.estimates_sample_size
        and variance.rows.effect.serial > 1
        and _CHANGING * jackknife_sample_size(sample_of(examined.cells).values) < variance.n
    )
    if is_changing:
        require_room_for_jackknife(p)
        steps.append(
            "The correlations changed along the table, so each pair's error was at least that of a "
            "jackknife over stretches of it."
        )
    return TableErrors(variance.n, None if factors is None else factors**2, steps, is_changing)


def widened_variances(
    errors: TableErrors, choice: CopulaChoice, cells: Scaled, sample: EvidenceSample
) -> PairVariances:
    """Allow for correlations that change, and for ties that are only scored."""
    table, n, correlation = choice.tables[0], sample.n, sample.correlation
    neighbours = first_neighbours(sample, table.names)
    variances = 1.0 if errors.variances is None else errors.variances
    if errors.is_changing:
        variances = np.maximum(
            block_jackknife(standardize(cells.cells()), neighbours, n), variances
        )
    if choice.obstacle is None:
        return PairVariances(variances)
    bias = TieBias.of(correlation, n, neighbours, hidden_in(choice.hidden, table))
    loadings = np.zeros(len(correlation))
    if choice.obstacle is Obstacle.DEPTHS:
        loadings = depth_loadings(table.tied_values, cells)
    ties = ScoredTies.of(cells, correlation, bias, loadings)
    return PairVariances.with_ties(n / errors.n * variances, ties)


def first_neighbours(sample: EvidenceSample, names: Names) -> list[list[int]]:
    """Each node's strongest neighbours in a default fit, which leaves out redundant columns."""
    correlation, n, nodes = sample.correlation, sample.n, np.arange(len(sample.correlation))
    twins = twin_choices(correlation, n)[0]
    kept = set_aside(correlation, n, twins, names, nodes, sample.complete_rows).kept
    p, most = len(kept), min(int(n / ROWS_PER_SLOPE), MOST_NEIGHBOURS)
    correlation, options, sparse = correlation.among(kept), Options(tol=1e-4), None
    if correlation.is_factored:
        sparse = wide_solver(correlation.matrix.shape, options, Memory())

    def fit_by(solver: Solver) -> Fit:
        moments = Sample(solver.sample_of(correlation), np.ones(p), np.zeros(p))
        return CovarianceModel(solver, None, n, 1, moments).default_fit()

    def dense() -> Solver:
        return Solver(options, Prior.of(p), dense_budget(p, 0, _SHARED_FACTORS, Memory()))

    fit = fit_sparse_first(fit_by, sparse, dense)
    neighbours: list[list[int]] = [[] for _ in nodes]
    for source, target, _ in fit.edges():
        first, second = kept[[int(source), int(target)]].tolist()
        neighbours[first].append(second)
        neighbours[second].append(first)
    return [of_node[:most] for of_node in neighbours]

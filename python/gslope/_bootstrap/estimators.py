"""A fit or a discovery, repeated on some rows of its treated table."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._copula.choice import CopulaChoice
from .._copula.errors import TableErrors
from .._copula.sampling import sample_of_population, sample_of_rows, sample_of_table
from .._diagnose.diagnose import treat_again
from .._discover.discover import listed_q_values
from .._evidence.sources import EvidenceSample
from .._evidence.weighing import Evidence, adapted, weigh_evidence
from .._fit.refit import fit_again
from .._fit.setup import fit_in_either_form, options_for_evidence
from .._models.calibration import weights_for
from .._models.kinds import model_for
from .._options import Options
from .._results.call import Call
from .._results.discovery import Discovery, discovered
from .._results.fit import Fit
from .._results.network import partial_correlations
from .._results.saved import internals, with_internals
from .._results.treatment import Treatment
from .._select.resampling import varying_part
from .._solving.solver import Solver
from .._stats.arrays import submatrix
from .._stats.sparse import SparseSymmetric
from .._support.types import Positions
from .._tables.prior import Prior
from .._tables.table import Table, check_sample_size

# Chains this much shorter than those of all rows still err far less than resamples differ.
_SHARE_OF_DRAWS = 0.35
# Drawing with replacement doubles the variance of a null pair's correlation, which the evidence
# takes for edges. So does a fit with fewer rows for each column than this.
_ROWS_PER_COLUMN = 5


@dataclass(frozen=True)
class EvidenceEstimator:
    """Weighs the evidence of some rows, under the copula that was chosen for all."""

    table: Table
    options: Options
    treated: tuple[CopulaChoice, TableErrors] | None  # unless the rows are those of a population
    subjects: Positions | None = None
    draws: int | None = None

    @classmethod
    def of_table(cls, original: Table, options: Options, treatment: Treatment | None) -> Self:
        sampled = sample_of_table(original, options)
        if treatment is not None and sampled.without_draws and not treatment.drawn:
            sampled = sampled.without_draws()
        assert sampled.errors is not None
        choice = sampled.choice._replace(examined=[])  # which other processes do not need
        return cls(choice.tables[0], options, (choice, sampled.errors))

    def on_rows(
        self, rows: Positions, prior: Prior, seed: int
    ) -> tuple[Positions, Prior, Evidence]:
        """The columns that vary in these rows, their prior knowledge and their evidence."""
        columns, table = varying_part(self.table, rows)
        options = replace(self.options, random_state=seed)
        prior = prior.among(columns).within(table)
        sample = self._sample(table, columns)._replace(draws=self.draws)
        evidence = weigh_evidence(sample, prior, options, table.names)
        if not evidence.converged:
            raise ValueError("the evidence did not converge, or failed its check")
        return columns, prior, evidence

    def _sample(self, table: Table, columns: Positions) -> EvidenceSample:
        if self.treated is not None:
            return sample_of_rows(*self.treated, table, columns, self.options)
        assert self.subjects is not None
        return sample_of_population(table, self.subjects, self.options).sample


@dataclass(frozen=True)
class DiscoveryEstimator:
    evidence: EvidenceEstimator
    prior: Prior
    fdr: float
    n_edges: int | None = None  # if given, so many of the likeliest pairs are kept, at any rate

    takes_halves = True

    @classmethod
    def of(cls, result: Discovery, call: Call, original: Table) -> Self:
        options, nu = Options(**call.options), result.treatment.nu
        if call.subjects is None:
            evidence = EvidenceEstimator.of_table(original, options, result.treatment)
        else:  # Subjects are standardised one by one, before their copula can be found.
            options = replace(options, model="tslope" if nu else "gslope", nu=nu or Options.nu)
            evidence = EvidenceEstimator(original, options, None, call.subjects)
        evidence = replace(evidence, draws=round(_SHARE_OF_DRAWS * result.n_iter))
        return cls(evidence, Prior.of(p := original.n_features, call.roles(p)), result.fdr)

    @property
    def table(self) -> Table:
        return self.evidence.table

    def network(self, rows: Positions, seed: int) -> SparseSymmetric:
        columns, prior, evidence = self.evidence.on_rows(rows, self.prior, seed)
        q_values = listed_q_values(evidence.pairs.listed, prior)
        if self.n_edges is not None:
            ranks = q_values.argsort(kind="stable").argsort()
            q_values = np.where((ranks < self.n_edges) & (q_values < 1), 0.0, 1.0)
        graph = discovered(evidence.pairs, q_values, self.fdr)
        return _among_all(graph, columns, self.table.n_features)


@dataclass(frozen=True)
class FitEstimator:
    table: Table
    options: Options
    call: Call
    prior: Prior | None  # None if there is no prior knowledge, so that the sparse form may serve
    evidence: EvidenceEstimator | None  # for an adaptive fit

    @classmethod
    def of(cls, result: Fit, call: Call, original: Table) -> Self:
        given, prior, evidence = Options(**call.options), None, None
        share = internals(result).row_share
        table, options = treat_again(original, given.resolved(), result.treatment, share)
        if (roles := call.roles(table.n_features)) is not None or call.factors is not None:
            prior = Prior.of(table.n_features, roles, call.factors)
        if given.adaptive:
            evidence = EvidenceEstimator.of_table(original, options_for_evidence(given), None)
        return cls(table, options, call, prior, evidence)

    @property
    def takes_halves(self) -> bool:
        n, p = self.options.effective_size(self.table.effective_size), self.table.n_features
        return self.evidence is not None or n < _ROWS_PER_COLUMN * p

    def network(self, rows: Positions, seed: int) -> SparseSymmetric:
        columns, table = varying_part(self.table, rows)
        options = self._options_for(table, columns, seed)

        def fit_by(solver: Solver) -> Fit:
            model = model_for(table, solver)
            weights = weights_for(model).scaled(self.call.multiplier)
            if self.evidence is not None:
                model = model.with_prior(self._adapted(solver.prior, table, columns, seed))
            return model.fit_last(weights)

        prior = None if self.prior is None else self.prior.among(columns)
        fit = fit_in_either_form(table, options, prior, fit_by)
        for alpha in self.call.refits:
            fit = fit_again(fit, table, options, alpha)
        if not fit.converged:
            raise ValueError("the fit did not converge")
        return _among_all(partial_correlations(fit), columns, self.table.n_features)

    def with_penalty_times(self, factor: float) -> Self:
        return replace(self, call=self.call._replace(multiplier=factor * self.call.multiplier))

    def _options_for(self, table: Table, columns: Positions, seed: int) -> Options:
        """A row counts for as much as in the whole table. A named penalty follows from that."""
        n, treatment = self.options.n_samples, self.options.treatment
        if n is not None:
            n = check_sample_size(n * table.effective_size / self.table.effective_size)
        if treatment is not None and isinstance(factors := self.options.pair_factors, np.ndarray):
            treatment = with_internals(treatment, pair_factors=submatrix(factors, columns))
        return replace(self.options, n_samples=n, treatment=treatment, random_state=seed)

    def _adapted(self, prior: Prior, table: Table, columns: Positions, seed: int) -> Prior:
        """The evidence may have left out other rows than the fit did."""
        assert self.evidence is not None
        rows = np.flatnonzero(np.isin(self.evidence.table.row_positions, table.row_positions))
        known = self.prior or Prior.of(self.table.n_features)
        varying, _, evidence = self.evidence.on_rows(rows, known, seed)
        if not np.array_equal(varying, columns):
            raise ValueError("a column varies only in outlying rows")
        return adapted(prior, evidence).prior


def _among_all(graph: SparseSymmetric, columns: Positions, p: int) -> SparseSymmetric:
    rows, cols = (columns[ends].astype(np.int32) for ends in (graph.rows, graph.cols))
    return SparseSymmetric(np.ones(p), rows, cols, graph.values)

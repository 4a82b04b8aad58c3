"""The result of one fit, normal or Student."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._penalty.weights import Weights
from .._stats.sparse import SparseSymmetric, require_room_for_dense
from .._support.checks import check_choice
from .._support.types import Floats, Indices, Names
from .call import Call, opened_call, saved_call
from .export import edge_frame
from .network import Network, node_labels
from .saved import RecordWith, read_only
from .treatment import Treated, Treatment


class Edge(NamedTuple):
    """Two variables, by name or else by index, and their partial correlation."""

    source: str | int
    target: str | int
    partial_correlation: float


Edge.__module__ = "gslope"


@dataclass(frozen=True, eq=False, kw_only=True)
class FitInternals:
    solution: SparseSymmetric  # the precision of the columns divided by `scale`
    scale: Floats
    penalty: Weights
    edge_factors: Floats | None = None  # the penalty factor of each edge of `solution`
    unpenalized: Indices  # k x 2, with a pair in each row
    unobserved: Indices | None = None  # likewise
    n_candidates: int  # the penalized pairs from which the graph was chosen
    correlation: str = "pearson"
    null: str = "normal"
    row_share: float = 1.0  # the effective sample size, over that of independent rows
    is_adjusted: bool = False
    call: Call | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(RecordWith[FitInternals], Treated, Network):
    """An estimated precision matrix and its graph. Immutable; dense arrays are made on first use.

    `objective` and `duality_gap` belong to the problem as solved, which by default is on the
    correlation scale. If `converged`, `objective` is within `duality_gap` <= tol * p of the
    optimum. `solver` is the one that finished, "cd" or "admm", and `n_iter` counts the
    iterations of both. `treatment` says what was done to the table.
    """

    __module__ = "gslope"
    _internals_type = FitInternals

    location: Floats
    feature_names: Names
    n_samples: float
    objective: float
    duality_gap: float
    converged: bool
    n_iter: int
    solver: str
    treatment: Treatment

    @property
    def n_edges(self) -> int:
        return len(self._internals.solution.values)

    @cached_property
    def precision(self) -> Floats:
        """The estimate in the data's units: symmetric, positive definite, with exact zeros."""
        return read_only(self._internals.solution.divided(self._internals.scale).to_dense())

    @cached_property
    def covariance(self) -> Floats:
        """The inverse of `precision`."""
        return read_only(self._inverse())

    @cached_property
    def partial_correlation(self) -> Floats:
        """The correlation of each pair given all other variables, with a unit diagonal."""
        return read_only(self._partial_correlations().to_dense())

    @cached_property
    def adjacency(self) -> NDArray[np.bool_]:
        """True for each edge, and False on the diagonal."""
        _, rows, cols, _ = self._internals.solution
        require_room_for_dense(len(self.location), 1)
        adjacency = np.zeros((len(self.location), len(self.location)), dtype=np.bool_)
        adjacency[rows, cols] = adjacency[cols, rows] = True
        return read_only(adjacency)

    @cached_property
    def components(self) -> NDArray[np.intp]:
        """For each variable the number of its connected component; 0 is the largest."""
        return read_only(self._internals.solution.components())

    @cached_property
    def clusters(self) -> tuple[Indices, ...]:
        """Edges grouped by equal magnitude as the penalty sees them, largest first.

        Each group is a k x 2 array of variable indices; an untied edge is a group of one.
        """
        _, rows, cols, values = self._internals.solution
        sizes, rounding = np.abs(values), 0.0
        if self._internals.edge_factors is not None:
            sizes, rounding = sizes * self._internals.edge_factors, 1e-14
        order = np.argsort(-sizes, kind="stable")
        is_first = -np.diff(sizes[order], prepend=np.inf) > rounding * sizes[order]
        order = order[np.lexsort((cols[order], rows[order], is_first.cumsum()))]
        pairs = read_only(np.column_stack((rows, cols))[order])
        return tuple(np.split(pairs, np.flatnonzero(is_first))[1:])

    @cached_property
    def lambdas(self) -> Floats:
        """The penalty's weights in the problem as solved, one for each penalized pair."""
        return read_only(self._internals.penalty.to_array())

    @property
    def unobserved_pairs(self) -> list[tuple[str | int, str | int]]:
        """The pairs that fewer than three rows had together. They were held at zero."""
        labels, pairs = node_labels(self), self._internals.unobserved
        return [] if pairs is None else [(labels[row], labels[col]) for row, col in pairs.tolist()]

    def edges(self) -> list[Edge]:
        """The edges with their signed partial correlations, strongest first."""
        _, rows, cols, values = self._partial_correlations()
        order = np.lexsort((cols, rows, -np.abs(values)))
        names = node_labels(self)
        listed = zip(*(part[order].tolist() for part in (rows, cols, values)), strict=True)
        return [Edge(names[row], names[col], value) for row, col, value in listed]

    def to_frame(self) -> Any:
        """`edges()` as a pandas frame with the columns source, target and partial_correlation."""
        return edge_frame(self.edges())

    def to_sparse(
        self, *, values: str = "partial_correlation"
    ) -> "sparse.csr_array[np.float64, tuple[int, int]]":
        """The edges' signed partial correlations as a symmetric SciPy array with no diagonal.

        With values="precision", the whole precision matrix. The order is that of `feature_names`.
        """
        if check_choice("values", values, ("partial_correlation", "precision")) == "precision":
            return self._internals.solution.divided(self._internals.scale).to_sparse()
        return self._partial_correlations().off_diagonal()

    @property
    def _n_features(self) -> int:
        return len(self.location)

    def _partial_correlations(self) -> SparseSymmetric:
        unit = self._internals.solution.divided(np.sqrt(self._internals.solution.diagonal))
        return unit._replace(diagonal=np.ones_like(unit.diagonal), values=-unit.values)

    def _explained_variances(self) -> dict[str, Floats]:
        shares = explained_variances(self)
        is_unshrunk = self._internals.penalty.is_zero
        return {"variance_explained": shares} | ({"predictability": shares} if is_unshrunk else {})

    def _edge_records(self) -> list[dict[str, Any]]:
        return [edge._asdict() for edge in self.edges()]

    def _inverse(self) -> Floats:
        inverse = self._internals.solution.inverse().T
        for row, scale in zip(inverse, self._internals.scale, strict=True):
            row *= scale * self._internals.scale
        return inverse

    def _details(self) -> str:
        return ""

    def _summary(self) -> str:
        unseen = 0 if self._internals.unobserved is None else len(self._internals.unobserved)
        details = self._details() + (f", {unseen} pairs unobserved" if unseen else "")
        outcome = "converged" if self.converged else "NOT converged"
        return (
            f"<{type(self).__name__}: {len(self.location)} variables, "
            f"{round(self.n_samples, 1)} samples, {self.n_edges} edges{details}; {outcome} "
            f"after {self.n_iter} iterations ({self.solver}), duality gap {self.duality_gap:.1e}>"
        )

    def __eq__(self, other: object) -> bool:
        """Different calls can give the same fit."""
        if type(other) is not type(self):
            return False
        return _same(*(fit.__getstate__() | saved_call(None) for fit in (self, other)))

    def __hash__(self) -> int:
        return hash((self.objective, self.n_edges))

    def __getstate__(self) -> dict[str, Any]:
        # Plain dictionaries keep private class names out of the pickle.
        solution, penalty = self._internals.solution._asdict(), dict(vars(self._internals.penalty))
        plain = {"_solution": solution, "_penalty": penalty} | saved_call(self._internals.call)
        return super().__getstate__() | plain

    def __setstate__(self, state: dict[str, Any]) -> None:
        solution, penalty = SparseSymmetric(**state["_solution"]), Weights(**state["_penalty"])
        super().__setstate__(
            state | {"_solution": solution, "_penalty": penalty} | opened_call(state)
        )
        if "treatment" not in state:  # before format 4, no table was diagnosed
            correlation, null = self._internals.correlation, self._internals.null
            vars(self).update(treatment=Treatment.as_given(correlation, null, self.n_samples))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TslopeFit(Fit):
    """A fit of the Student model, whose `precision` is the inverse of `dispersion`.

    `weights` has one entry for each row used, and is small for outliers and zero for rows
    that the treatment left out. `n_iter` counts EM steps; `objective` and `duality_gap` belong to
    the last of them.
    """

    __module__ = "gslope"

    weights: Floats
    nu: float

    @cached_property
    def dispersion(self) -> Floats:
        """The Student distribution's scale matrix, the inverse of `precision`."""
        return read_only(self._inverse())

    @cached_property
    def covariance(self) -> Floats:
        """nu / (nu - 2) times `dispersion`."""
        require_room_for_dense(len(self.location), 8)
        return read_only(self.nu / (self.nu - 2) * self.dispersion)

    def _details(self) -> str:
        return f", nu {self.nu:.3g}"


def as_student_fit(fit: Fit, weights: Floats, nu: float) -> TslopeFit:
    shared = {field.name: getattr(fit, field.name) for field in fields(fit)}
    return TslopeFit(**shared, weights=weights, nu=nu)


def explained_variances(fit: Fit) -> Floats:
    """The solution is the precision of standardised columns."""
    diagonal, rows, cols, _ = fit._internals.solution
    has_edges = np.isin(np.arange(len(diagonal)), (rows, cols))
    return np.where(has_edges, np.maximum(1 - 1 / diagonal, 0), 0.0)


def check_fit(name: str, fit: object, n_features: int) -> Fit:
    if not isinstance(fit, Fit):
        raise TypeError(f"{name} must be a result of gslope or tslope, not {type(fit).__name__}")
    if len(fit.location) != n_features:
        raise ValueError(
            f"{name} has {len(fit.location)} variables but the data has {n_features}; use a fit "
            "of the same columns"
        )
    return fit


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, dict):
        return all(_same(value, b[key]) for key, value in a.items())
    return a is b or bool(np.array_equal(a, b))

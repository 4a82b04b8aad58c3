from collections.abc import Callable
from typing import ClassVar, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._support.types import Floats, Indices

_Triplets: TypeAlias = tuple[Floats, Indices, Indices, Floats]

kernels: str

class Penalty:
    @staticmethod
    def constant(value: float, size: int, /) -> Penalty: ...
    @staticmethod
    def from_values(values: Floats, /) -> Penalty: ...
    @staticmethod
    def from_series(coefficients: Floats, size: int, reversed: bool, /) -> Penalty: ...
    @property
    def first(self) -> float: ...
    @property
    def last(self) -> float: ...
    def head(self, count: int, /) -> Floats: ...

class Solver:
    auto: ClassVar[Solver]
    admm: ClassVar[Solver]
    cd: ClassVar[Solver]
    @property
    def name(self) -> str: ...

class Status:
    converged: ClassVar[Status]
    iteration_limit: ClassVar[Status]
    stalled: ClassVar[Status]
    no_solution: ClassVar[Status]
    too_dense: ClassVar[Status]

class Settings:
    def __init__(
        self,
        solver: Solver,
        tol: float,
        max_iter: int,
        certify: bool,
        memory_budget: float,
        gap_per_residual: float | None,
        keeps_dual: bool,
        /,
    ) -> None: ...

class Result:
    @property
    def precision(self) -> _Triplets: ...
    @property
    def objective(self) -> float: ...
    @property
    def gap(self) -> float: ...
    @property
    def iterations(self) -> int: ...
    @property
    def status(self) -> Status: ...
    @property
    def solver(self) -> Solver: ...
    @property
    def gap_per_residual(self) -> float | None: ...

class Histogram:
    def add_pairs(self, matrix: Floats, scales: Floats, /) -> None: ...
    def above(self, ranks: Floats, /) -> Floats: ...

class Expectation:
    filled: Floats
    distances: Floats
    log_dets: Floats
    uncertainty: Floats
    information: Floats

class MissingValues:
    def __init__(self, values: Floats, /) -> None: ...
    def overlap(self) -> Floats: ...
    def expect(
        self,
        values: Floats,
        anchor: Floats,
        unit: Floats,
        mean: Floats,
        deviation: Floats,
        precision: _Triplets,
        with_moments: bool,
        /,
    ) -> Expectation | None: ...

def sorted_l1_norm(values: Floats, penalty: Penalty, /) -> float: ...
def dual_sorted_l1_norm(values: Floats, penalty: Penalty, /) -> float: ...
def prox_sorted_l1(values: Floats, penalty: Penalty, /) -> Floats: ...
def solve(
    sample: Floats,
    penalty: Penalty,
    roles: NDArray[np.uint8] | None,
    units: Floats | None,
    factors: Floats | None,
    dual: Floats,
    warm_start: _Triplets | None,
    settings: Settings,
    threads: int,
    progress: Callable[[float], None] | None,
    /,
) -> Result: ...
def solve_wide(
    sample: Floats,
    is_factored: bool,
    penalty: Penalty,
    listed: _Triplets,
    most_entries: int,
    has_fallback: bool,
    settings: Settings,
    threads: int,
    progress: Callable[[float], None] | None,
    /,
) -> tuple[Result, _Triplets]: ...
def solve_on_graph(
    sample: _Triplets,
    penalty: Penalty,
    most_entries: int,
    settings: Settings,
    threads: int,
    progress: Callable[[float], None] | None,
    /,
) -> Result: ...
def weighted_columns(
    values: Floats, anchor: Floats, unit: Floats, weights: Floats, centre: bool, out: Floats, /
) -> tuple[Floats, Floats]: ...
def observed_moments(
    values: Floats, anchor: Floats, unit: Floats, weights: Floats, centre: bool, /
) -> tuple[Floats, Floats]: ...
def rank_columns(values: Floats, /) -> tuple[Indices, Floats]: ...
def kendall_tau(levels: Indices, /) -> Floats: ...
def spearman_rho(levels: Indices, /) -> Floats: ...
def column_shapes(values: Floats, anchor: Floats, unit: Floats, weights: Floats, /) -> Floats: ...
def path_centralities(lengths: _Triplets, /) -> tuple[Floats, Floats]: ...
def cholesky(matrix: Floats, /) -> bool: ...
def log_det(matrix: _Triplets, /) -> float: ...
def invert(matrix: Floats, /) -> bool: ...
def symmetric_correlation(covariance: Floats, deviations: Floats, out: Floats, /) -> float: ...
def weighted_correlation(
    values: Floats, anchor: Floats, unit: Floats, weights: Floats, centre: bool, out: Floats, /
) -> tuple[Floats, Floats]: ...
def squared_distances(
    values: Floats,
    anchor: Floats,
    unit: Floats,
    mean: Floats,
    deviation: Floats,
    precision: _Triplets,
    /,
) -> Floats: ...
def weigh_evidence(
    sample: Floats,
    is_factored: bool,
    n_samples: float,
    roles: NDArray[np.uint8] | None,
    variances: Callable[[int, int], Floats] | None,
    most_steps: int,
    faintest_candidate: float,
    lists_all: bool,
    threads: int,
    progress: Callable[[float], None] | None,
    /,
) -> tuple[
    tuple[Indices, Indices, Floats, Floats, Floats],
    tuple[NDArray[np.float32], NDArray[np.float32], Floats, Floats, float, Floats, Floats, Floats],
    int,
    bool,
]: ...

class Chains:
    def __init__(
        self,
        cells: NDArray[np.float32],
        are_levels: list[bool],
        nu: float,
        quantiles: Floats,
        n_samples: float,
        roles: NDArray[np.uint8] | None,
        variances: NDArray[np.float32] | None,
        faintest_candidate: float,
        seeds: list[int],
        /,
    ) -> None: ...
    def restart_evidence(self, observed_share: float, /) -> None: ...
    def draw(
        self, draws: int, threads: int, progress: Callable[[float], None] | None, /
    ) -> tuple[list[list[Floats]], Floats]: ...

def complete_groups(
    cells: list[NDArray[np.float32]],
    are_levels: list[list[bool]],
    nu: float,
    quantiles: Floats,
    n_samples: float,
    roles: NDArray[np.uint8] | None,
    faintest_candidate: float,
    schedule: tuple[int, int, int],
    seed: int,
    progress: Callable[[float], None] | None,
    /,
) -> list[tuple[list[Floats], Floats]]: ...

class Permuted:
    estimate: Floats
    information: Floats
    statistic: Floats
    mean_statistic: Floats
    pooled_ranks: Floats
    node_exceedances: Floats
    sum_exceedances: int
    max_exceedances: int
    signs: Floats
    strength_exceedances: Floats

class EdgeSigns:
    def __init__(self, shared: Floats, critical: Floats, /) -> None: ...

class GroupedRows:
    def __init__(
        self, rows: Floats, sizes: list[int], groups: list[int], blocks: list[int], /
    ) -> None: ...
    def added_by_draws(self, neighbours: list[list[int]], /) -> Floats: ...
    def jackknife(self, neighbours: list[list[int]], /) -> tuple[Floats, Floats, Floats]: ...
    def permute(
        self,
        neighbours: list[list[int]],
        weights: Floats,
        scales: Floats,
        excess: Floats,
        signs: EdgeSigns | None,
        count: int,
        seed: int,
        threads: int,
        progress: Callable[[float], None] | None,
        /,
    ) -> Permuted: ...

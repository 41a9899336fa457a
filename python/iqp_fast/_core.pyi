from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from iqp_fast._common.hints import Status

_Array: TypeAlias = NDArray[np.float64]
_Indices: TypeAlias = NDArray[np.intp]
_Mask: TypeAlias = NDArray[np.bool_]
_Compressed: TypeAlias = tuple[NDArray[Any], NDArray[Any], _Array]

ROUNDING_SHARE: float
MOST_ALLOWANCE: float
MOST_LEVERAGE: float
GAP_SHARE: float
SPARSE_SHARE: float
LEAST_SPARSE_ORDER: int
MOST_FACTOR_ENTRIES: float

class LapackError(RuntimeError): ...
class UnsuitableEstimate(Exception): ...

# The fields of an Iteration.
Step: TypeAlias = tuple[int, float, float, float, int, int, float, float]

class Info:
    status: Status
    history: list[Step]
    projection_error: float
    setup_seconds: float
    newton_seconds: float

class Settings:
    def __init__(
        self,
        tolerance: float,
        max_iterations: int,
        time_limit: float,
        least_gradient: float,
        paper: bool,
        start: float,
        callback: Callable[[Step], bool] | None,
        /,
    ) -> None: ...

class Problem:
    def __init__(
        self,
        c0: _Array,
        x0: _Array,
        G0_norm: float,
        x0_norm: float,
        general: _Array | _Compressed,
        bound_variables: NDArray[np.intp],
        bound_signs: _Array,
        is_equality: _Mask,
        is_cost_fixed: _Array,
        /,
    ) -> None: ...

class EstimateOperator:
    def is_definite(self, shift: float, /) -> bool: ...

class DualSolution:
    @property
    def z(self) -> _Array: ...
    @property
    def multipliers(self) -> _Array: ...
    @property
    def info(self) -> Info: ...

class Eigenbasis:
    def __init__(self, G0: _Array, /) -> None: ...

class GeneralSolution(DualSolution):
    def times_x0(self) -> _Array: ...
    def change_norm(self) -> float | None: ...
    def factors(self) -> tuple[_Array, int, bool]:
        """The columns [half, left, right], the width of half, and whether G0 is to be added."""

class LowRankSolution(DualSolution):
    @property
    def magnitudes(self) -> _Array: ...
    @property
    def vectors(self) -> _Array: ...

class BlockSolution(DualSolution):
    def matrix(self) -> _Compressed: ...

class ParametrizedSolution(DualSolution):
    theta: _Array
    cone_multiplier: _Array
    last_cone_multiplier: _Array

class ParameterMap:
    def __init__(
        self,
        members: _Indices,
        starts: _Indices,
        basis: _Compressed,
        offset: _Array,
        floor: _Array,
        /,
    ) -> None: ...
    @staticmethod
    def of_entries(
        rows: _Indices,
        columns: _Indices,
        basis: _Compressed = ...,
        offset: _Array = ...,
        floor: _Array = ...,
        /,
    ) -> ParameterMap: ...
    @staticmethod
    def of_full_blocks(members: _Indices, starts: _Indices, floor: _Array, /) -> ParameterMap: ...

class Cliques:
    members: _Indices
    starts: _Indices
    def __init__(self, members: _Indices, starts: _Indices, /) -> None: ...

class ChordalExtension:
    cliques: Cliques
    largest_clique: int
    fill: int
    factor_entries: float
    flops: float
    def __init__(self, pattern: _Compressed, most_entries: float, /) -> None: ...

class ActivityTolerances:
    def __init__(
        self, active_tol: float, sizes: _Array, scale: _Array, errors: _Array, /
    ) -> None: ...

class Activity:
    lower_slacks: _Array
    upper_slacks: _Array
    terms: _Array
    units: _Array
    allowed_slacks: _Array
    at_lower: _Mask
    at_upper: _Mask

def find_activity(
    blocks: list[tuple[_Array | _Compressed | None, _Array, _Array]],
    x: _Array,
    allowed_imbalance: ActivityTolerances,
    /,
) -> list[Activity]: ...
def bind_lapack(capsules: dict[str, Any], /) -> None: ...
def dense_estimate(G0: _Array) -> EstimateOperator: ...
def factor_estimate(exposures: _Array, signs: _Array, specific: _Array) -> EstimateOperator: ...
def sparse_estimate(G0: _Compressed, max_entries: float, /) -> EstimateOperator: ...
def solve_general(
    G0: _Array, shared: Eigenbasis | None, problem: Problem, settings: Settings, /
) -> GeneralSolution: ...
def solve_low_rank(
    G0: EstimateOperator,
    most_negative: int,
    members: _Indices,
    problem: Problem,
    settings: Settings,
    /,
) -> LowRankSolution: ...

class OrderedEstimate:
    entries: float
    flops: float
    def __init__(self, G0: _Compressed, max_entries: float, threads: int, /) -> None: ...
    def factor_count(self, error: float, /) -> int: ...

class SparseSolution(DualSolution):
    gradient: _Array
    change_norm: float

class SparseOperator:
    def __init__(self, G0: OrderedEstimate, error: float, x0: _Array, z: _Array, /) -> None: ...
    def times(self, vector: _Array, /) -> _Array: ...

def solve_sparse(
    G0: OrderedEstimate, error: float, problem: Problem, settings: Settings, /
) -> SparseSolution: ...
def solve_blocks(
    G0: _Compressed,
    members: _Indices,
    starts: _Indices,
    problem: Problem,
    settings: Settings,
    uses_convex_loop: bool,
    /,
) -> BlockSolution: ...
def solve_parametrized(
    map: ParameterMap,
    cliques: Cliques,
    theta0: _Array,
    problem: Problem,
    settings: Settings,
    uses_convex_loop: bool,
    /,
) -> ParametrizedSolution: ...
def solve_fixed(problem: Problem, settings: Settings, /) -> DualSolution: ...
def symmetrize(matrix: _Array, /) -> tuple[_Array, bool, float, float, float]:
    """The symmetric part, whether it is finite, and the largest entry below, above and between."""

def assemble(base: _Array | None, half: _Array, left: _Array, right: _Array, /) -> _Array: ...

# In what follows, a matrix has a column for each decision.
class Polyhedra:
    def __init__(self, normals: _Array, lower: _Array, upper: _Array, /) -> None: ...
    @staticmethod
    def sparse(rows: _Compressed, n: int, lower: _Array, upper: _Array, /) -> Polyhedra: ...

def project_all(sets: Polyhedra, targets: _Array, /) -> tuple[_Array, _Mask]: ...

class Activities:
    at_lower: _Mask
    at_upper: _Mask
    allowed_slacks: _Array

def find_activities(
    sets: Polyhedra, points: _Array, allowed_imbalance: ActivityTolerances, /
) -> Activities: ...

class GapSolution:
    theta: _Array
    cone_multiplier: _Array
    z: _Array
    multipliers: _Array
    info: Info

class Fit:
    def __init__(
        self,
        map: ParameterMap,
        regressors: _Array,
        row_scale: _Array,
        is_cost_free: _Array,
        theta0: _Array,
        normal: _Array,
        /,
    ) -> None: ...
    def minimize_gap(
        self,
        constants: _Array,
        sets: Polyhedra,
        sigma: float,
        allowed_imbalance: float,
        start: _Array,
        settings: Settings,
        /,
    ) -> GapSolution: ...

class Optima:
    points: _Array
    multipliers: _Array
    outcomes: NDArray[np.int8]

def limit_new_threads(addresses: list[int], /) -> None: ...

class ForwardModel:
    uses_blas: bool
    has_one_optimum: bool
    def __init__(
        self,
        G: _Compressed,
        factors: _Array,
        negative_count: int,
        typical_cost: _Array,
        sets: Polyhedra,
        /,
    ) -> None: ...
    def solve(
        self, costs: _Array, sets: Polyhedra, mu: float, anchors: _Array, threads: int, /
    ) -> Optima: ...

class Pullback:
    def __init__(
        self, model: ForwardModel, sets: Polyhedra, mu: float, found: Optima, threads: int, /
    ) -> None: ...
    def apply(self, by_point: _Array, threads: int, /) -> tuple[_Array, _Array, _Array]: ...

LEAST_NOISE: float
SAMPLE_SAVING: float
GAP_STEP: float
GAP_RIDGE: float
GAP_CELLS_FOR_START: float
GAP_ACCURACY: float

class Terms:
    rows: _Indices
    columns: _Indices
    coefficients: _Indices
    varying: _Array
    shared: _Array
    cones: list[tuple[int, int, float, int, float]]
    def __init__(
        self,
        sizes: tuple[int, int, int, int],
        rows: _Indices,
        columns: _Indices,
        coefficients: _Indices,
        varying: _Array,
        shared: _Array,
        base: _Array,
        cones: list[tuple[int, int, float]],
        /,
    ) -> None: ...

class ObservedSizes:
    def __init__(
        self, means: _Array, deviations: _Array, expressions: _Indices, decision_count: int, /
    ) -> None: ...

class ProgramOptima(Optima):
    solutions: _Array
    units: _Array

class Programs:
    terms: Terms

class Completion:
    points: _Array
    displacements: _Array
    def __init__(
        self, programs: Programs, decisions: _Indices, cells: _Array, weights: _Array, /
    ) -> None: ...
    def solve(self, values: _Array, threads: int, /) -> _Mask: ...

def solve_programs_checked(
    terms: Terms,
    learned: _Array,
    mu: float,
    observed: ObservedSizes,
    decisions: _Indices,
    kept: _Indices,
    threads: int,
    /,
) -> ProgramOptima: ...

class Observations:
    def __init__(
        self,
        cells: _Array,
        weights: _Array,
        noise: _Array,
        robust_deviations: _Array,
        may_have_outliers: bool,
        times: _Indices,
        /,
    ) -> None: ...

class Prior:
    center: _Array
    def __init__(
        self,
        center: _Array,
        groups: _Indices,
        usual_widths: _Array,
        widths: _Array,
        is_flat: _Mask,
        /,
    ) -> None: ...

class InitialGuess:
    prior: Prior
    convex_estimate: _Array
    is_wholly_observed: bool
    def __init__(
        self, prior: Prior, starts: list[_Array], noise_units: _Array, first_value: _Array, /
    ) -> None: ...

class ProblemMap:
    is_matrix_free: bool
    dense_count: int
    def cell_bounds(self) -> tuple[_Array, _Array]: ...
    def share(self, first: int, count: int, /) -> bytes: ...

class ObjectiveData:
    def __init__(
        self,
        fixed_G: _Compressed,
        factors: _Array,
        is_multiple: bool,
        known_costs: _Array,
        regressors: _Array,
        origin: _Array,
        is_cost_fixed: _Mask,
        weights: _Array,
        target: _Array,
        /,
    ) -> None: ...

class ObjectiveMap(ProblemMap):
    def __init__(
        self, map: ParameterMap, first_R: _Array, data: ObjectiveData, sets: Polyhedra, /
    ) -> None: ...
    def drawn_optima(
        self,
        data: ObjectiveData,
        sets: Polyhedra,
        scaled_costs: _Array,
        thetas: _Array,
        mus: _Array,
        shares: _Array,
        threads: int,
        /,
    ) -> Optima: ...
    def user_entries(self, theta: _Array, /) -> _Array: ...

class LearnedEntries:
    def __init__(
        self,
        parameters: _Indices,
        definiteness: _Array,
        signs: _Array,
        is_off_diagonal: _Mask,
        lower: _Array,
        upper: _Array,
        stated: _Array,
        deviations: _Array,
        /,
    ) -> None: ...

class _Tabulator(Protocol):
    def probe(self, sizes: _Array, /) -> tuple[Terms, bool]: ...
    def expand(self, values: _Array, moved: _Array, step: float, /) -> Terms | None: ...

class ProgramMap(ProblemMap):
    observed_units: _Array
    objective_unit: float
    natural_sizes: _Array
    programs: Programs
    def __init__(
        self, tabulator: _Tabulator, entries: LearnedEntries, observed: ObservedSizes, /
    ) -> None: ...
    def theta(self, values: _Array, /) -> _Array: ...
    def start_near(self, values: _Array, /) -> _Array: ...
    def first_guess(self) -> InitialGuess: ...
    def values(self, theta: _Array, /) -> _Array: ...

class Worker:
    def __init__(self, share: bytes, tabulator: _Tabulator | None, threads: int, /) -> None: ...
    def answer(self, request: bytes, /) -> bytes: ...

class _Workers(Protocol):
    starts: list[int]
    def exchange(self, requests: list[bytes], /) -> list[bytes]: ...

class ValueErrors:
    standard_errors: _Array
    is_unidentified: _Mask
    is_at_bound: _Mask
    is_idle: _Mask

class Draws:
    normal_count: int
    def steps(self, first: int, normals: _Array, /) -> _Array: ...

class Estimate:
    info: Info
    theta: _Array
    widths: _Array
    noise: _Array
    outliers: _Mask
    predicted: _Array
    smoothing: float
    tail_ratio: float
    excess_over_stated: float
    is_unconfirmed: bool
    is_distorted: bool
    has_run_away: _Mask
    is_ambiguous: _Mask
    errors: ValueErrors | None

def sample_of(observed: Observations, size: int, /) -> _Indices: ...
def estimate(
    map: ProblemMap,
    observed: Observations,
    guess: InitialGuess,
    needs_uncertainty: bool,
    keeps_smoothing: bool,
    stops_if_distorted: bool,
    settings: Settings,
    threads: int,
    workers: _Workers | None,
    /,
) -> Estimate: ...

class EarlierEstimate:
    def __init__(
        self,
        map: ProblemMap,
        observed: Observations,
        noise: _Array,
        prior: Prior,
        theta: _Array,
        smoothing: float,
        /,
    ) -> None: ...
    def errors(self, threads: int, /) -> ValueErrors | None: ...
    def draws(self, threads: int, /) -> Draws | None: ...

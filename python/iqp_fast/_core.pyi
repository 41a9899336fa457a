from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from iqp_fast._base.hints import Status

_Array: TypeAlias = NDArray[np.float64]
_Compressed: TypeAlias = tuple[NDArray[Any], NDArray[Any], _Array]

class LapackError(RuntimeError): ...
class UnsuitableEstimate(Exception): ...

class Step:
    iteration: int
    merit: float
    smoothing: float
    length: float
    cgs_iterations: int
    evaluations: int
    residual: float
    seconds: float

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
        least_force: float,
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
        general: _Array | _Compressed,
        bound_variables: NDArray[np.intp],
        bound_signs: _Array,
        is_equality: NDArray[np.bool_],
        /,
    ) -> None: ...

class ConvexEstimate:
    def is_definite(self, shift: float, /) -> bool: ...

class DualSolution:
    @property
    def z(self) -> _Array: ...
    @property
    def multipliers(self) -> _Array: ...
    @property
    def info(self) -> Info: ...

class GeneralSolution(DualSolution):
    @property
    def factors(self) -> _Array: ...
    @property
    def half_width(self) -> int: ...
    @property
    def adds_to_G0(self) -> bool: ...

class LowRankSolution(DualSolution):
    @property
    def magnitude(self) -> float: ...
    @property
    def vector(self) -> _Array: ...

def bind_lapack(capsules: dict[str, Any], /) -> None: ...
def dense_estimate(G0: _Array) -> ConvexEstimate: ...
def factor_estimate(exposures: _Array, specific: _Array) -> ConvexEstimate: ...
def sparse_estimate(G0: _Compressed, max_entries: float, /) -> ConvexEstimate: ...
def solve_general(G0: _Array, problem: Problem, settings: Settings, /) -> GeneralSolution: ...
def solve_low_rank(
    G0: ConvexEstimate, problem: Problem, settings: Settings, /
) -> LowRankSolution: ...
def solve_fixed(problem: Problem, settings: Settings, /) -> DualSolution: ...
def symmetrize(matrix: _Array, /) -> tuple[_Array, bool, float, float, float]:
    """The symmetric part, whether it is finite, and the largest entry below, above and between."""

def assemble(base: _Array | None, half: _Array, left: _Array, right: _Array, /) -> _Array: ...
